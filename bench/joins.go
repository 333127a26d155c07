package main

import (
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
)

// resolveCycle is long enough for every node to resolve its seeds again, which is when a name shows it a newcomer.
const resolveCycle = 32 * time.Second

// seedTraffic measures what a cold start and a join of ttl cost, above the quiet traffic, with one kind of seed.
type seedTraffic struct {
	Nodes  int
	ByName bool          // the seed is a name for all nodes, and not a list of the first two
	Lag    time.Duration // of that name
}

type seedTrafficResult struct {
	Formed     time.Duration // from the first start until all agree
	Cold, Join float64       // bytes: of the mean node, and of the whole cluster
}

func (j seedTraffic) seeds() string {
	switch {
	case !j.ByName:
		return "a list of two"
	case j.Lag > 0:
		return fmt.Sprintf("a name for all, %v late", j.Lag)
	}
	return "a name for all"
}

func (j seedTraffic) String() string {
	return fmt.Sprintf("joins among %d nodes, with %s", j.Nodes, j.seeds())
}
func (j seedTraffic) world() world { return simulated }

func (j seedTraffic) run() (r seedTrafficResult, err error) {
	c := newCluster(defaultTTL, j.Nodes)
	if j.ByName {
		c.seeds = []vigil.Addr{"pods:7946"}
		c.net.Publish(c.seeds[0], j.Lag)
	}
	var cold, join spending
	err = cold.add(c, func() error {
		if err := c.startAll(c.ids); err != nil {
			return err
		}
		for !c.agrees() && c.net.Now() < waitLimit {
			c.net.Run(100 * time.Millisecond)
		}
		r.Formed = c.net.Now()
		c.net.Run(resolveCycle)
		return nil
	})
	if err != nil {
		return r, fmt.Errorf("cold start: %w", err)
	}
	nodes := float64(j.Nodes)
	quiet := c.rate(resolveCycle).Bytes
	err = join.add(c, func() error {
		defer c.net.Run(resolveCycle)
		return c.addNode()
	})
	if err != nil {
		return r, fmt.Errorf("join: %w", err)
	}
	r.Cold, r.Join = cold.above(quiet*nodes)/nodes, join.above(quiet*(nodes+1))
	return r, nil
}

func reportJoins(r *report) {
	t := table{{"nodes", "seeds", "all agree after", "a cold start, each node", "one join, all nodes together"}}
	for _, nodes := range r.joinSizes {
		for _, j := range []seedTraffic{{Nodes: nodes}, {Nodes: nodes, ByName: true}, {Nodes: nodes, ByName: true, Lag: 2 * time.Second}} {
			if m, ok := measure(r, j); ok {
				t.add(count(nodes), j.seeds(), duration(m.Formed), byteSize(m.Cold), byteSize(m.Join))
			}
		}
	}
	r.table(t)
}

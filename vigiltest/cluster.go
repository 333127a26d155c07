package vigiltest

import (
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// TB is the part of a test that this package needs. *testing.T, *testing.B and *rapid.T have it.
type TB interface {
	Helper()
	Logf(format string, args ...any)
	Fatalf(format string, args ...any)
	Cleanup(func())
}

// Cluster runs one detector on each node of a topology, and knows the truth
// that their verdicts are held against. It is for one goroutine's use.
type Cluster[D vigil.Detector] struct {
	*Network
	Topology Topology

	t       TB
	start   func(vigil.Config) (D, error)
	running map[vigil.ID]D
}

// NewCluster returns a cluster in which no node runs yet. start is called for
// each life of each node, with the topology's neighbours as Peers. A topology
// without edges stands for nodes that choose their own links.
func NewCluster[D vigil.Detector](t TB, net *Network, topology Topology, start func(vigil.Config) (D, error)) *Cluster[D] {
	return &Cluster[D]{Network: net, Topology: topology, t: t, start: start, running: make(map[vigil.ID]D)}
}

// StartAll starts every node that is not running, evenly over the given time, and runs for that time.
func (c *Cluster[D]) StartAll(over time.Duration) {
	c.t.Helper()
	for _, id := range c.Topology.Nodes {
		if _, ok := c.running[id]; !ok {
			c.Start(id)
		}
		c.Run(over / time.Duration(len(c.Topology.Nodes)))
	}
}

// Start starts a new life of a node, after crashing the one that runs, if any.
// A node that the topology lacks is added to it.
func (c *Cluster[D]) Start(id vigil.ID) D {
	c.t.Helper()
	c.Crash(id)
	if !slices.Contains(c.Topology.Nodes, id) {
		c.Topology.Nodes = append(slices.Clip(c.Topology.Nodes), id)
	}
	d, err := c.start(c.Config(id, c.Topology.Neighbours(id)...))
	if err != nil {
		c.t.Fatalf("starting %s: %v", id, err)
	}
	c.running[id] = d
	return d
}

// Crash kills a node without a goodbye.
func (c *Cluster[D]) Crash(id vigil.ID) {
	c.Network.Crash(id)
	if d, ok := c.running[id]; ok {
		delete(c.running, id)
		_ = d.Close() // frees what it holds; the network no longer carries its packets
	}
}

// Stop closes a node, which says goodbye.
func (c *Cluster[D]) Stop(id vigil.ID) {
	c.t.Helper()
	if d, ok := c.running[id]; ok {
		delete(c.running, id)
		if err := d.Close(); err != nil {
			c.t.Fatalf("closing %s: %v", id, err)
		}
		c.Network.Crash(id)
	}
}

// Node returns a running node's detector, and fails the test if it is not running.
func (c *Cluster[D]) Node(id vigil.ID) D {
	c.t.Helper()
	d, ok := c.running[id]
	if !ok {
		c.t.Fatalf("%s is not running", id)
	}
	return d
}

// Running returns the nodes that run, in the topology's order.
func (c *Cluster[D]) Running() []vigil.ID {
	return slices.DeleteFunc(slices.Clone(c.Topology.Nodes), func(id vigil.ID) bool {
		_, ok := c.running[id]
		return !ok
	})
}

// Components returns the truth: the groups of running nodes that are connected
// by links that work both ways.
func (c *Cluster[D]) Components() [][]vigil.ID {
	left := c.Running()
	edges := make(map[[2]vigil.ID]bool)
	for _, e := range c.Topology.Edges {
		edges[e], edges[[2]vigil.ID{e[1], e[0]}] = true, true
	}
	var components [][]vigil.ID
	for len(left) > 0 {
		found := []vigil.ID{left[0]}
		left = left[1:]
		for i := 0; i < len(found); i++ {
			a := found[i]
			left = slices.DeleteFunc(left, func(b vigil.ID) bool {
				linked := (len(edges) == 0 || edges[[2]vigil.ID{a, b}]) && c.Reaches(a, b) && c.Reaches(b, a)
				if linked {
					found = append(found, b)
				}
				return linked
			})
		}
		slices.Sort(found)
		components = append(components, found)
	}
	return components
}

// Exact returns nil if every running node trusts exactly its component, and
// otherwise an error that names a wrong verdict.
func (c *Cluster[D]) Exact() error {
	for _, component := range c.Components() {
		for _, id := range component {
			d := c.running[id]
			for _, other := range component {
				if status := d.Status(other); status != vigil.Trusted {
					return fmt.Errorf("%s is connected to %s, but holds it %v", id, other, status)
				}
			}
			for _, other := range d.View().Trusted() {
				if _, ok := slices.BinarySearch(component, other); !ok {
					return fmt.Errorf("%s trusts %s, which is down or cut off", id, other)
				}
			}
		}
	}
	return nil
}

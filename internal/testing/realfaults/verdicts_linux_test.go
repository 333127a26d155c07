package realfaults

import (
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/stretchr/testify/require"
)

// detector says how to run one, and what it should make of a network.
type detector struct {
	name, flags string
	timeout     time.Duration // the longest from a silence to the verdict, but for hops
	oneWay      bool          // a link is of use even if only one direction works
	direct      bool          // nothing is relayed
	joins       bool          // it can choose its own neighbours
	elects      bool          // it names a leader; the others weigh a policy
	stateless   bool          // it elects, and keeps no file
}

// All run at their defaults, but for omega's Timeout: five heartbeats in a row
// are lost too often at 30% for a test that allows no false suspicion.
var detectors = []detector{
	{name: "ttl", flags: "-algorithm ttl", timeout: 2 * time.Second, joins: true},
	{name: "addpath", flags: "-algorithm addpath", timeout: 2 * time.Second, joins: true},
	{name: "omega", flags: "-algorithm omega -quorum 3 -timeout 1500ms", timeout: 1500 * time.Millisecond, oneWay: true, elects: true},
	{name: "impact", flags: "-algorithm impact", timeout: 1800 * time.Millisecond, direct: true},
}

// heard returns the nodes that node i should trust.
func (c *cluster) heard(i int) []int {
	nodes := []int{i}
	for at := 0; at < len(nodes) && (at == 0 || !c.direct); at++ {
		for from := range size {
			to := nodes[at]
			linked := !c.cut[from][to] && (c.oneWay || !c.cut[to][from])
			if c.up[from] && linked && !slices.Contains(nodes, from) {
				nodes = append(nodes, from)
			}
		}
	}
	return nodes
}

func (c *cluster) running() (nodes []int) {
	for i, up := range c.up {
		if up {
			nodes = append(nodes, i)
		}
	}
	return nodes
}

// exact says what is wrong with the running agents' latest verdicts, if anything.
func (c *cluster) exact() error {
	leaders := make(map[string]bool)
	for _, i := range c.running() {
		a, heard := c.agents[i], c.heard(i)
		for other := range size {
			e, want := a.member(id(other)), slices.Contains(heard, other)
			if (e.Status == "trusted") != want || (want && e.Epoch != c.agents[other].member(id(other)).Epoch) {
				return fmt.Errorf("%s holds %s (epoch %s) to be %q, but hears %v", a.id, id(other), e.Epoch, e.Status, heard)
			}
		}
		leader, trust, enough := a.last("leader").ID, a.last("trust").Status, len(heard) >= majority
		switch {
		case !c.elects && (trust == "trusted") != enough:
			return fmt.Errorf("%s holds the system to be %q, but hears %v", a.id, trust, heard)
		case c.elects && !enough && leader != "":
			return fmt.Errorf("%s follows %s without a quorum", a.id, leader)
		case c.elects && enough:
			if !slices.ContainsFunc(heard, func(n int) bool { return id(n) == leader && len(c.heard(n)) >= majority }) {
				return fmt.Errorf("%s follows %q, which cannot lead it", a.id, leader)
			}
			leaders[leader] = true
		}
	}
	if len(leaders) > 1 {
		return fmt.Errorf("the leaders are %v", leaders)
	}
	return nil
}

// settle waits until every verdict is right, the health routes' too.
func (c *cluster) settle() {
	c.Helper()
	c.await(func() error {
		if err := c.exact(); err != nil {
			return err
		}
		for _, i := range c.running() {
			if code := c.get(i, "/health", nil); (code == http.StatusOK) != (len(c.heard(i)) >= majority) {
				return fmt.Errorf("%s's health route gives %d, but it hears %v", id(i), code, c.heard(i))
			}
		}
		return nil
	})
}

// victim returns the node whose loss matters most.
func (c *cluster) victim() int {
	return max(0, slices.IndexFunc(c.agents[:], func(a *agent) bool { return a.id == c.agents[0].last("leader").ID }))
}

// watch gives a wrong verdict the time to come: half as long again as it needs.
func (c *cluster) watch() { <-time.After(c.timeout * 3 / 2) }

// never fails the test if any agent has printed an event of the kind since then that is wrong.
func (c *cluster) never(since time.Time, kind string, wrong func(e event) bool) {
	c.Helper()
	for _, a := range c.instances {
		for _, e := range a.all(kind) {
			require.False(c, e.Time.After(since) && wrong(e), "%s wrongly printed %+v", a.id, e)
		}
	}
}

// nobodySuspected fails the test if, since then, any node but the excused was suspected.
func (c *cluster) nobodySuspected(since time.Time, excused ...int) {
	c.Helper()
	c.never(since, "member", func(e event) bool {
		return e.Status == "suspected" && !slices.ContainsFunc(excused, func(i int) bool { return id(i) == e.ID })
	})
}

// verdictStands fails the test if, since then, the leader changed or the system was not trusted.
func (c *cluster) verdictStands(since time.Time) {
	c.Helper()
	c.never(since, "leader", func(event) bool { return true })
	c.never(since, "trust", func(e event) bool { return e.Status != "trusted" })
}

package vigiltest

import (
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
//
// When its test fails, it logs the seed and the [Cluster.Timeline]. If
// $VIGILTEST_SVG names a folder, it also draws the run there, in a file named
// after the test.
type Cluster[D vigil.Detector] struct {
	*Network
	Topology Topology

	t       TB
	start   func(vigil.Config) (D, error)
	running map[vigil.ID]D
	history *history // nil until Record
	story   *Story   // nil unless Play made the cluster
}

// NewCluster returns a cluster in which no node runs yet. start is called for
// each instance of each node, with the topology's neighbours as Peers. A topology
// without edges stands for nodes that choose their own links. The nodes that
// still run when the test ends are closed.
func NewCluster[D vigil.Detector](t TB, net *Network, topology Topology, start func(vigil.Config) (D, error)) *Cluster[D] {
	c := &Cluster[D]{Network: net, Topology: topology, t: t, start: start, running: make(map[vigil.ID]D)}
	t.Cleanup(func() {
		t.Helper()
		c.reportFailure()
		for _, id := range c.Running() {
			c.endProcess(id, hostLost)
			_ = c.running[id].Close() // the test is over
		}
	})
	return c
}

// StartAll starts every node that is not running, evenly over the given time, and runs for that time.
func (c *Cluster[D]) StartAll(over time.Duration) {
	c.t.Helper()
	c.director().startEvenly(c.Topology.Nodes, over)
}

// Start starts a new instance of a node, after crashing the one that runs, if any.
// A node that the topology lacks is added to it.
func (c *Cluster[D]) Start(id vigil.ID) D {
	c.t.Helper()
	if !slices.Contains(c.Topology.Nodes, id) {
		c.Topology.Nodes = append(slices.Clip(c.Topology.Nodes), id)
	}
	if c.runs(id) {
		c.note(markOn(id, "crashes and restarts"))
	} else {
		c.note(markOn(id, "starts"))
	}
	return c.launch(id)
}

func (c *Cluster[D]) launch(id vigil.ID) D {
	c.t.Helper()
	c.end(id)
	d, err := c.start(c.Config(id, c.Topology.Neighbours(id)...))
	if err != nil {
		c.t.Fatalf("starting %s: %v", id, err)
	}
	c.adopt(id, d)
	return d
}

// adopt makes d the detector that runs on a machine.
func (c *Cluster[D]) adopt(id vigil.ID, d D) {
	c.running[id] = d
	if c.history != nil {
		c.history.follow(id, d)
		c.recordTruth()
	}
}

// Crash ends a node by the loss of its machine. See [Network.Crash].
func (c *Cluster[D]) Crash(id vigil.ID) {
	c.Network.Crash(id)
	c.end(id)
}

// Kill ends a node's process, and leaves its machine running. See [Network.Kill].
func (c *Cluster[D]) Kill(id vigil.ID) {
	c.Network.Kill(id)
	c.end(id)
}

// end removes whatever runs on a machine.
func (c *Cluster[D]) end(id vigil.ID) {
	c.endProcess(id, hostLost)
	if d, ok := c.running[id]; ok {
		delete(c.running, id)
		c.recordTruth()
		_ = d.Close() // frees what it holds; the network no longer carries its packets
	}
}

// Stop closes a node, which sends its leave message.
func (c *Cluster[D]) Stop(id vigil.ID) {
	c.t.Helper()
	if d, ok := c.running[id]; ok {
		delete(c.running, id)
		c.note(markOn(id, "leaves"))
		c.recordTruth()
		if err := d.Close(); err != nil {
			c.t.Fatalf("closing %s: %v", id, err)
		}
		c.endProcess(id, processExited)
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
	return slices.DeleteFunc(slices.Clone(c.Topology.Nodes), func(id vigil.ID) bool { return !c.runs(id) })
}

func (c *Cluster[D]) runs(id vigil.ID) bool {
	_, ok := c.running[id]
	return ok
}

func (c *Cluster[D]) director() director { return director{Network: c.Network, t: c.t, nodes: c} }

// The methods below make a Cluster a nodeSet.

func (c *Cluster[D]) known() []vigil.ID                    { return c.Topology.Nodes }
func (c *Cluster[D]) boot(id vigil.ID)                     { c.launch(id) }
func (c *Cluster[D]) restart(id vigil.ID)                  { c.Start(id) }
func (c *Cluster[D]) leave(id vigil.ID)                    { c.Stop(id) }
func (c *Cluster[D]) revert(id vigil.ID, by time.Duration) { c.Revert(id, by) }

func (c *Cluster[D]) hang(vigil.ID, time.Duration) {
	c.t.Fatalf("FaultHang needs a service with goroutines: use PlayService")
}

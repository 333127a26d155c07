package vigiltest

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
)

// Story is a whole run: one Story gives one history. [Stories] draws them, and
// one that a property has shrunk can be written out by hand as a test of its own.
type Story struct {
	Seed     uint64
	Topology Topology
	Channel  Channel
	StartUp  time.Duration // the time over which the nodes start
	Faults   []Fault

	// Age and Flaps are the cluster's past: see [Cluster.Age]. The Faults follow it.
	Age   time.Duration
	Flaps []Flap

	// Evidence gives every node evidence from the kernel: see [Network.GiveEvidence].
	Evidence bool
}

// Fault is one step of a schedule. Its Kind says which of the later fields it uses.
type Fault struct {
	After time.Duration // since the step before
	Kind  FaultKind
	Node  vigil.ID
	Other vigil.ID
	Side  []vigil.ID
	For   time.Duration
	Rate  float64
	Size  int
}

// FaultKind says what a [Fault] does.
type FaultKind uint8

// The kinds of fault. Schedules shrink towards the earlier ones.
const (
	FaultCrash     FaultKind = iota // Node dies, with no leave message
	FaultRestart                    // Node starts anew, after a crash if it was running
	FaultLeave                      // Node is closed, and sends its leave message
	FaultJoin                       // Node starts, and [Play] does not start it before
	FaultCut                        // the link between Node and Other fails
	FaultCutOneWay                  // packets from Node to Other are lost
	FaultMend                       // the link between Node and Other works again
	FaultPartition                  // Side is cut off from the rest
	FaultHeal                       // every cut and partition ends
	FaultFreeze                     // Node is paused For a time
	FaultDrift                      // Node's clock runs at Rate

	// The kinds below are drawn only if [Chaos] lists them.

	FaultSuspend    // Node's machine and clock stand still For a time
	FaultRevert     // Node goes back to what it was For ago
	FaultMTU        // Node's paths lose packets above Size bytes; 0 ends that
	FaultKill       // Node's process dies, and its machine lives on
	FaultReject     // a firewall rejects the link between Node and Other
	FaultProxy      // Node's connections pass through a proxy from now on
	FaultFalseExit  // Node is told that Other has exited
	FaultFalsePause // Node is told that Other is paused whenever it asks, until the link is mended

	// The kinds below are what an orchestrator does, and are drawn only for topologies without edges.

	FaultReplace // Node leaves if it runs, and Other, which has a new ID, starts in its place
	FaultScale   // nodes with new IDs start, or the newest leave, until Size of them run

	// FaultHang is for [PlayService]. Node's service stands still in [Process.Sleep] and [Process.Ticks]
	// For a time, as in a deadlock, while vigil runs on. With For at 0, it lasts until the faults are mended.
	FaultHang
)

var faultNames = [...]string{
	"crash", "restart", "leave", "join", "cut", "cut one way", "mend", "partition", "heal", "freeze", "drift",
	"suspend", "revert", "MTU", "kill", "reject", "proxy", "false exit", "false pause",
	"replace", "scale", "hang",
}

// String gives the kind's name, such as "crash".
func (k FaultKind) String() string {
	if int(k) >= len(faultNames) {
		return fmt.Sprintf("FaultKind(%d)", uint8(k))
	}
	return faultNames[k]
}

// String tells the step, such as "after 2s: crash n1".
func (f Fault) String() string {
	text := fmt.Sprintf("after %v: %v", f.After, f.Kind)
	switch f.Kind {
	case FaultCut, FaultMend, FaultReject:
		return fmt.Sprintf("%s %s-%s", text, f.Node, f.Other)
	case FaultCutOneWay:
		return fmt.Sprintf("%s from %s to %s", text, f.Node, f.Other)
	case FaultPartition:
		return fmt.Sprintf("%s %v from the rest", text, f.Side)
	case FaultHeal:
		return text
	case FaultRevert:
		return fmt.Sprintf("%s %s by %v", text, f.Node, f.For)
	case FaultMTU:
		return fmt.Sprintf("%s of %d at %s", text, f.Size, f.Node)
	case FaultFalseExit, FaultFalsePause:
		return fmt.Sprintf("%s of %s at %s", text, f.Other, f.Node)
	case FaultReplace:
		return fmt.Sprintf("%s %s by %s", text, f.Node, f.Other)
	case FaultScale:
		return fmt.Sprintf("%s to %d", text, f.Size)
	case FaultFreeze, FaultSuspend, FaultHang:
		return fmt.Sprintf("%s %s for %v", text, f.Node, f.For)
	case FaultDrift:
		return fmt.Sprintf("%s %s to %v times true time", text, f.Node, f.Rate)
	}
	return fmt.Sprintf("%s %s", text, f.Node)
}

// GoString is String, so that rapid prints what it drew in few words.
func (f Fault) GoString() string { return f.String() }

// String tells the story, a step a line.
func (s Story) String() string {
	lines := []string{fmt.Sprintf("seed %d; topology %v; %v; start-up over %v", s.Seed, s.Topology, s.Channel, s.StartUp)}
	if s.Evidence {
		lines[0] += "; with evidence"
	}
	for _, f := range s.Flaps {
		lines = append(lines, fmt.Sprintf("for the first %v: %v", s.Age, f))
	}
	for _, f := range s.Faults {
		lines = append(lines, f.String())
	}
	return strings.Join(lines, "\n  ")
}

// GoString is String, so that rapid prints what it drew as a story.
func (s Story) GoString() string { return s.String() }

// Play runs a story on a new network, with Record on, and returns the cluster when
// the chaos has stopped. What is down or cut by then stays so, and so does the channel.
func Play[D vigil.Detector](t TB, story Story, start func(vigil.Config) (D, error)) *Cluster[D] {
	t.Helper()
	c := NewCluster(t, NewNetwork(story.Seed), story.Topology, start)
	c.story = &story
	c.Record()
	for _, f := range story.Faults {
		if f.Kind == FaultRevert {
			c.Revertible(f.Node)
		}
	}
	c.director().play(story)
	return c
}

func (s Story) joinsLate(id vigil.ID) bool {
	return slices.ContainsFunc(s.Faults, func(f Fault) bool { return f.Kind == FaultJoin && f.Node == id })
}

// Apply runs a schedule of faults, and then on until its last freeze or suspension has ended.
func (c *Cluster[D]) Apply(faults ...Fault) {
	c.t.Helper()
	c.director().apply(faults)
}

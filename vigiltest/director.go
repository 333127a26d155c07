package vigiltest

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// director turns stories and faults into calls on a network and on the nodes that run on it.
// A [Cluster] and a [Fleet] share it, so a fault means the same to both.
type director struct {
	*Network
	t     TB
	nodes nodeSet
}

// nodeSet is what runs on the machines: detectors in a Cluster, and whole services in a Fleet.
type nodeSet interface {
	Running() []vigil.ID
	Crash(vigil.ID)
	Kill(vigil.ID)

	known() []vigil.ID // the topology's nodes, and all that have started since
	boot(vigil.ID)     // starts a node, and leaves the timeline to the caller
	restart(vigil.ID)
	leave(vigil.ID)
	revert(id vigil.ID, by time.Duration)
	hang(id vigil.ID, d time.Duration)
}

func (d director) runs(id vigil.ID) bool { return slices.Contains(d.nodes.Running(), id) }

// play runs a story until its chaos has stopped.
func (d director) play(story Story) {
	d.t.Helper()
	d.SetChannel(story.Channel)
	if story.Evidence {
		d.GiveEvidence()
	}
	d.startEvenly(slices.DeleteFunc(slices.Clone(story.Topology.Nodes), story.joinsLate), story.StartUp)
	if story.Age > 0 {
		d.age(story.Age, story.Flaps)
	}
	d.apply(story.Faults)
}

// startEvenly starts those of ids that do not run, spread over the given time.
func (d director) startEvenly(ids []vigil.ID, over time.Duration) {
	d.t.Helper()
	running := make(map[vigil.ID]bool)
	for _, id := range d.nodes.Running() {
		running[id] = true
	}
	if stopped := slices.DeleteFunc(slices.Clone(ids), func(id vigil.ID) bool { return running[id] }); len(stopped) > 0 {
		d.note(mark{text: fmt.Sprintf("%s started over %v", listIDs(stopped), over)})
	}
	for _, id := range ids {
		if !running[id] {
			running[id] = true
			d.nodes.boot(id)
		}
		d.Run(over / time.Duration(len(ids)))
	}
}

// apply runs a schedule of faults, and then on until those that end by themselves have ended.
func (d director) apply(faults []Fault) {
	d.t.Helper()
	var resumed time.Duration
	for _, f := range faults {
		d.Run(f.After)
		d.inflict(f)
		if f.Kind == FaultFreeze || f.Kind == FaultSuspend || f.Kind == FaultHang {
			resumed = max(resumed, later(d.Now(), f.For))
		}
	}
	d.Run(resumed - d.Now())
}

// inflict does what a fault says, now.
func (d director) inflict(f Fault) {
	d.t.Helper()
	switch f.Kind {
	case FaultCrash:
		d.nodes.Crash(f.Node)
	case FaultRestart, FaultJoin:
		d.nodes.restart(f.Node)
	case FaultLeave:
		d.nodes.leave(f.Node)
	case FaultCut:
		d.Cut(f.Node, f.Other)
	case FaultCutOneWay:
		d.CutOneWay(f.Node, f.Other)
	case FaultMend:
		d.Mend(f.Node, f.Other)
	case FaultPartition:
		d.Partition(f.Side)
	case FaultHeal:
		d.Heal()
	case FaultFreeze:
		d.Freeze(f.Node, f.For)
	case FaultDrift:
		d.Drift(f.Node, f.Rate)
	case FaultSuspend:
		d.Suspend(f.Node, f.For)
	case FaultRevert:
		d.nodes.revert(f.Node, f.For)
	case FaultMTU:
		d.SetMTU(f.Node, f.Size)
	case FaultKill:
		d.nodes.Kill(f.Node)
	case FaultReject:
		d.Reject(f.Node, f.Other)
	case FaultProxy:
		d.Proxy(f.Node)
	case FaultFalseExit:
		d.Lie(f.Node, f.Other, vigil.EvidenceExited)
	case FaultFalsePause:
		d.Lie(f.Node, f.Other, vigil.EvidencePaused)
	case FaultReplace:
		d.replace(f.Node, f.Other)
	case FaultScale:
		d.scale(f.Size)
	case FaultHang:
		d.nodes.hang(f.Node, f.For)
	default:
		d.t.Fatalf("%v is not a kind of fault", f.Kind)
	}
}

// replace puts a node with a new ID in another's place. If none is given, it chooses one.
func (d director) replace(old, successor vigil.ID) {
	d.t.Helper()
	d.nodes.leave(old)
	d.nodes.restart(cmp.Or(successor, unusedID(d.nodes.known())))
}

func (d director) scale(size int) {
	d.t.Helper()
	running := d.nodes.Running()
	for _, id := range running[min(max(size, 0), len(running)):] {
		d.nodes.leave(id)
	}
	for range size - len(running) {
		d.nodes.restart(unusedID(d.nodes.known()))
	}
}

// unusedID returns the first of n0, n1 and so on that is not among known.
func unusedID(known []vigil.ID) vigil.ID {
	number := 0
	for slices.Contains(known, nodeName(number)) {
		number++
	}
	return nodeName(number)
}

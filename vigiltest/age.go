package vigiltest

import (
	"fmt"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
)

// Flap is a fault that comes and goes, for [Cluster.Age]. All is well for a random
// time of up to Up, then the fault lasts for up to Down, and so on.
type Flap struct {
	// Kind is FaultPartition for a Node that goes offline; FaultFreeze or FaultSuspend
	// for one that pauses; FaultCrash or FaultKill for one that dies and starts again;
	// or FaultCut, FaultCutOneWay or FaultReject for the link from Node to Other.
	Kind        FaultKind
	Node, Other vigil.ID
	Down, Up    time.Duration
}

// flapKinds are the kinds that a Flap may have. Stories shrink towards the earlier ones.
var flapKinds = []FaultKind{
	FaultPartition, FaultCut, FaultCutOneWay, FaultFreeze, FaultSuspend, FaultCrash, FaultKill, FaultReject,
}

func (f Flap) onLink() bool {
	return f.Kind == FaultCut || f.Kind == FaultCutOneWay || f.Kind == FaultReject
}

// String tells the flap, such as "freeze n1 for up to 20s, after up to 1m0s each time".
func (f Flap) String() string {
	what := string(f.Node)
	if f.onLink() {
		what += "-" + string(f.Other)
	}
	return fmt.Sprintf("%v %s for up to %v, after up to %v each time", f.Kind, what, f.Down, f.Up)
}

// GoString is String, so that rapid prints what it drew in few words.
func (f Flap) GoString() string { return f.String() }

// Age runs for d while the flaps recur, each at its own pace. Detectors learn from
// what they go through, so a guarantee that holds in a young cluster may fail in an
// old one. Every flap has ended when Age returns, some only at that very instant.
func (c *Cluster[D]) Age(d time.Duration, flaps ...Flap) {
	c.t.Helper()
	c.director().age(d, flaps)
}

func (d director) age(length time.Duration, flaps []Flap) {
	d.t.Helper()
	end := later(d.Now(), length)
	for _, f := range flaps {
		switch {
		case !slices.Contains(flapKinds, f.Kind):
			d.t.Fatalf("a Flap's Kind is %v: use one of %v", f.Kind, flapKinds)
		case f.Down <= 0 || f.Up <= 0:
			d.t.Fatalf("the Flap %q needs a positive Down and Up", f)
		default:
			d.flap(f, end)
		}
	}
	d.Run(length)
}

// flap schedules a flap's next round, unless that would begin at end or later.
func (d director) flap(f Flap, end time.Duration) {
	d.mu.Lock()
	up, down := max(upTo(d.random, f.Up), 1), upTo(d.random, f.Down)
	d.mu.Unlock()
	left := end - d.Now()
	if up >= left {
		return
	}
	down = min(down, left-up)
	d.After(up, func() {
		undo := d.beginFlap(f, down)
		d.After(down, func() {
			undo()
			d.flap(f, end)
		})
	})
}

// beginFlap inflicts a flap's fault, which is to last for down, and returns what ends it.
func (d director) beginFlap(f Flap, down time.Duration) (undo func()) {
	fault := Fault{Kind: f.Kind, Node: f.Node, Other: f.Other, For: down}
	switch {
	case f.Kind == FaultPartition:
		// A network has one partition at a time, but several machines may be offline.
		d.rewire(markOn(f.Node, "goes offline"), func() { d.machine(f.Node).outages++ })
		return func() { d.rewire(markOn(f.Node, "is back online"), func() { d.machine(f.Node).outages-- }) }
	case f.onLink():
		d.inflict(fault)
		return func() { d.Mend(f.Node, f.Other) }
	case !d.runs(f.Node):
		return func() {}
	case f.Kind == FaultCrash || f.Kind == FaultKill:
		d.inflict(fault)
		return func() { d.nodes.restart(f.Node) }
	}
	d.inflict(fault) // a pause ends by itself
	return func() {}
}

// maxFlaps is the most flaps in a drawn story.
const maxFlaps = 3

// drawPast draws a story's Age and Flaps.
func (c Chaos) drawPast(t *rapid.T, topology Topology) (time.Duration, []Flap) {
	kinds := slices.DeleteFunc(slices.Clone(flapKinds), func(k FaultKind) bool { return !slices.Contains(c.Kinds, k) })
	if len(kinds) == 0 || len(topology.Nodes) < 2 {
		return 0, nil
	}
	// From about a timeout, which teaches the most, to the minutes of a real outage.
	intervals := rapid.SampledFrom([]time.Duration{20, 4, 60, 300})
	flap := rapid.Custom(func(t *rapid.T) Flap {
		f := Flap{
			Kind: kinds[evenly(t, len(kinds))],
			Down: c.Interval * intervals.Draw(t, "down"),
			Up:   c.Interval * intervals.Draw(t, "up"),
		}
		link := topology.pickLink(pick().Draw(t, "first"), pick().Draw(t, "second"))
		f.Node = link[0]
		if f.onLink() {
			f.Other = link[1]
		}
		return f
	})
	age := c.Age / rapid.SampledFrom([]time.Duration{16, 4, 2, 1}).Draw(t, "share of age")
	return age, rapid.SliceOfN(flap, 1, maxFlaps).Draw(t, "flaps")
}

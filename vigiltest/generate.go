package vigiltest

import (
	"cmp"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
)

// Chaos says what [Stories] and [Faults] draw from. The zero Chaos suits ttl and
// addpath at their defaults, with fixed Peers.
//
// A service that uses Join chooses its own links, so its topologies must have no edges:
//
//	vigiltest.Chaos{Topologies: rapid.Map(rapid.IntRange(2, 8), vigiltest.Nodes)}
//
// Its nodes find each other only through a seed. So after Play, call Heal and start
// a seed if none runs, before Settle.
type Chaos struct {
	Topologies *rapid.Generator[Topology] // nil: Topologies(2, 8)
	Channels   *rapid.Generator[Channel]  // nil: Channels(Interval)
	Kinds      []FaultKind                // nil: FaultCrash to FaultDrift
	MaxFaults  int                        // 0: twelve
	Interval   time.Duration              // the detector's, by which all times scale; 0: a second

	// Age, if set, gives each story a past of up to that length, in which up to
	// three faults of the given Kinds recur. See [Cluster.Age].
	Age time.Duration

	// Evidence is copied to each story. Without it, FaultKill is a crash, FaultReject
	// is a cut, and FaultProxy, FaultFalseExit and FaultFalsePause do nothing.
	Evidence bool
}

func (c Chaos) withDefaults() Chaos {
	c.Interval, c.MaxFaults = cmp.Or(max(c.Interval, 0), time.Second), cmp.Or(max(c.MaxFaults, 0), 12)
	if c.Topologies == nil {
		c.Topologies = Topologies(2, 8)
	}
	if c.Channels == nil {
		c.Channels = Channels(c.Interval)
	}
	c.Kinds = slices.Clone(c.Kinds)
	if len(c.Kinds) == 0 {
		// Later kinds stay out, so that a seed goes on giving the story that it gave.
		for kind := range FaultDrift + 1 {
			c.Kinds = append(c.Kinds, kind)
		}
	}
	return c
}

// FleetChaos returns a Chaos for [PlayService]: least to most processes that find each other
// through [Process.Seeds], on a LAN, with evidence from the kernel. They are paused, hung, killed,
// lost, restarted, replaced, scaled, cut off and split. Stories shrink towards a pause.
func FleetChaos(least, most int) Chaos {
	least = max(least, 1)
	return Chaos{
		Topologies: rapid.Map(rapid.IntRange(least, max(least, most)), Nodes),
		Channels:   rapid.Just(LAN()),
		Kinds: []FaultKind{
			FaultFreeze, FaultKill, FaultCrash, FaultRestart, FaultHang, FaultReplace, FaultScale,
			FaultPartition, FaultHeal, FaultCut, FaultMend,
		},
		Evidence: true,
	}
}

// Stories draws whole runs, for [Play] and [PlayService]. They shrink towards few nodes, a clean
// channel, few faults and round times.
func Stories(chaos Chaos) *rapid.Generator[Story] {
	chaos = chaos.withDefaults()
	return rapid.Custom(func(t *rapid.T) Story {
		s := Story{
			Topology: chaos.Topologies.Draw(t, "topology"),
			Channel:  chaos.Channels.Draw(t, "channel"),
			StartUp:  chaos.Interval,
			Evidence: chaos.Evidence,
		}
		s.Faults = Faults(s.Topology, chaos).Draw(t, "faults")
		s.Seed = uint64(rapid.Uint16().Draw(t, "seed")) // each further bit would slow shrinking
		if chaos.Age > 0 {
			s.Age, s.Flaps = chaos.drawPast(t, s.Topology)
		}
		return s
	})
}

// pick draws a number to be taken modulo some length. Unlike an index, it stays
// valid when shrinking changes that length, so the rest of the story stays put.
func pick() *rapid.Generator[int] { return rapid.IntRange(0, 1<<12) }

// Topologies draws connected graphs of least to most nodes, and of one at least:
// chains, stars and other trees, with or without extra edges.
func Topologies(least, most int) *rapid.Generator[Topology] {
	least = max(least, 1)
	most = max(most, least)
	pairs := rapid.Custom(func(t *rapid.T) [2]int { return [2]int{pick().Draw(t, "a"), pick().Draw(t, "b")} })
	return rapid.Custom(func(t *rapid.T) Topology {
		// Each node but the first hangs on an earlier one, so dropping any leaves a tree.
		parents := rapid.SliceOfN(pick(), least-1, most-1).Draw(t, "parents")
		topology := Nodes(len(parents) + 1)
		for i, back := range parents {
			topology.link(i-back%(i+1), i+1)
		}
		for _, pair := range rapid.SliceOfN(pairs, 0, 2*most).Draw(t, "extra edges") {
			a, b := pair[0]%len(topology.Nodes), pair[1]%len(topology.Nodes)
			if a != b && !slices.Contains(topology.Neighbours(topology.Nodes[a]), topology.Nodes[b]) {
				topology.link(min(a, b), max(a, b))
			}
		}
		return topology
	})
}

// Channels draws ADD channels for a detector with the given Interval. They lose
// packets singly, in bursts or whenever they may, duplicate and reorder them, and
// delay them by up to five intervals; but of every two to five packets in a row,
// one arrives within three intervals at most. They shrink towards a fixed, short delay.
func Channels(interval time.Duration) *rapid.Generator[Channel] {
	thousandths := func(t *rapid.T, label string, of ...int) time.Duration {
		return interval * time.Duration(rapid.SampledFrom(of).Draw(t, label)) / 1000
	}
	return rapid.Custom(func(t *rapid.T) Channel {
		c := Channel{
			Delay:     thousandths(t, "delay", 1, 10, 50, 200, 1000, 2000),
			Jitter:    thousandths(t, "jitter", 0, 1, 20, 300, 1000, 3000),
			Loss:      rapid.SampledFrom([]float64{0, 0.01, 0.1, 0.3, 0.6, 1}).Draw(t, "loss"),
			Burst:     rapid.SampledFrom([]float64{0, 0, 4}).Draw(t, "burst"),
			Duplicate: rapid.SampledFrom([]float64{0, 0, 0.1, 1}).Draw(t, "duplicate"),
		}
		k, slack := rapid.IntRange(2, 5).Draw(t, "k"), thousandths(t, "slack", 1000, 100, 0)
		if c.Loss > 0 || c.Jitter > slack {
			c.K, c.D = k, c.Delay+slack
		}
		return c
	})
}

// Faults draws schedules for a topology, for [Cluster.Apply]. It uses the Kinds,
// MaxFaults and Interval of chaos. Steps are up to 30 intervals apart, and often
// much closer. A step that would change nothing is left out.
func Faults(topology Topology, chaos Chaos) *rapid.Generator[[]Fault] {
	chaos = chaos.withDefaults()
	steps := rapid.SliceOfN(rapid.Custom(chaos.drawStep), 0, chaos.MaxFaults)
	return rapid.Map(steps, func(steps []faultStep) []Fault {
		s := scheduler{topology: topology, known: slices.Clone(topology.Nodes), running: make(map[vigil.ID]bool)}
		for _, step := range steps {
			s.add(step)
		}
		return s.faults
	})
}

// faultStep is a fault that has yet to be fitted to a topology. Every kind draws
// the same fields, so that the kind can shrink without disturbing the next step.
type faultStep struct {
	Fault
	first, second int
}

func (c Chaos) drawStep(t *rapid.T) faultStep {
	length := func(label string, least int) time.Duration {
		unit := c.Interval / rapid.SampledFrom([]time.Duration{1, 1, 10, 1000}).Draw(t, label+" unit")
		return unit * time.Duration(rapid.IntRange(least, 30).Draw(t, label))
	}
	return faultStep{
		Fault: Fault{
			After: length("after", 0),
			Kind:  c.Kinds[evenly(t, len(c.Kinds))],
			For:   length("for", 1),
			Rate:  rapid.SampledFrom([]float64{1.01, 0.99, 1.25, 0.8, 2, 0.5}).Draw(t, "rate"),
		},
		first:  pick().Draw(t, "first"),
		second: pick().Draw(t, "second"),
	}
}

// evenly draws a number below n with little of rapid's liking for small ones. It still shrinks to 0.
func evenly(t *rapid.T, n int) int {
	return (rapid.IntRange(0, n-1).Draw(t, "kind") + pick().Draw(t, "turn")) % n
}

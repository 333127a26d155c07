package impact

import (
	"cmp"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// agedSystem is a system with a past. Each node that has all others as its peers is a
// monitor: the hub of a star, or every node of a clique. The rest are responders.
type agedSystem struct {
	*vigiltest.Cluster[vigil.Detector]
	t        *rapid.T
	story    vigiltest.Story
	opts     Options
	monitors []vigil.ID
}

func everyFault() (kinds []vigiltest.FaultKind) {
	for kind := range vigiltest.FaultFalsePause + 1 {
		kinds = append(kinds, kind)
	}
	return kinds
}

func drawAgedSystem(t *rapid.T) *agedSystem {
	// A monitor remembers only sixteen rounds, so a past of hours is drawn only now and then.
	age := 5 * time.Minute
	if rapid.IntRange(0, 40).Draw(t, "age") == 20 {
		age = 3 * time.Hour
	}
	s := &agedSystem{t: t}
	s.story = vigiltest.Stories(vigiltest.Chaos{
		Topologies: rapid.OneOf(rapid.Map(rapid.IntRange(2, 7), star), rapid.Map(rapid.IntRange(2, 4), vigiltest.Clique)),
		Kinds:      everyFault(),
		Age:        age,
		Evidence:   rapid.Bool().Draw(t, "evidence"),
	}).Draw(t, "story")

	nodes := s.story.Topology.Nodes
	s.monitors = slices.DeleteFunc(slices.Clone(nodes), func(id vigil.ID) bool { return len(s.story.Topology.Neighbours(id)) < len(nodes)-1 })
	s.opts = Options{Policy: drawPolicyOf(t, nodes), Algorithm: rapid.SampledFrom([]Algorithm{TimerBased, MessagePattern}).Draw(t, "algorithm")}
	withoutIDs := rapid.Bool().Draw(t, "peers without IDs")
	var ring *vigil.Keyring
	if rapid.IntRange(0, 3).Draw(t, "encrypted") == 0 {
		ring = keyring(t, key(1))
		// The simulator reverts a node by running it again, and a monitor with a key draws other tags.
		s.story.Faults = slices.DeleteFunc(s.story.Faults, func(f vigiltest.Fault) bool {
			return f.Kind == vigiltest.FaultRevert && slices.Contains(s.monitors, f.Node)
		})
	}

	s.Cluster = vigiltest.Play(t, s.story, func(cfg vigil.Config) (vigil.Detector, error) {
		cfg.Keyring = ring
		if !slices.Contains(s.monitors, cfg.ID) {
			return Respond(cfg)
		}
		if withoutIDs {
			for i := range cfg.Peers {
				cfg.Peers[i].ID = ""
			}
		}
		clock := &checkingClock{Clock: cfg.Clock, t: t, sparse: true}
		cfg.Clock = clock
		m, err := Start(cfg, &s.opts)
		if err == nil {
			clock.machine = m.machine
		}
		return m, err
	})
	return s
}

// drawPolicyOf splits the nodes into one or two subsets.
func drawPolicyOf(t *rapid.T, nodes []vigil.ID) (p Policy) {
	size := rapid.IntRange((len(nodes)+1)/2, len(nodes)).Draw(t, "size of a subset")
	for ids := range slices.Chunk(nodes, size) {
		subset, total := Subset{Impacts: weights{}}, 0
		for _, id := range ids {
			weight := rapid.IntRange(1, 3).Draw(t, "weight")
			subset.Impacts[id] = float64(weight)
			total += weight
		}
		subset.Threshold = float64(rapid.IntRange(1, total).Draw(t, "threshold"))
		subset.Await = rapid.IntRange(0, len(ids)).Draw(t, "await")
		p = append(p, subset)
	}
	return p
}

// calm ends every fault, and starts the nodes that are down. It restarts none, so all keep what they have learnt.
func (s *agedSystem) calm() {
	s.Heal()
	s.SetChannel(vigiltest.LAN())
	for _, id := range s.story.Topology.Nodes {
		s.Drift(id, 1)
		if !slices.Contains(s.Running(), id) {
			s.Start(id)
		}
	}
}

// runningMonitors yields each monitor that runs.
func (s *agedSystem) runningMonitors(yield func(vigil.ID, *Monitor) bool) {
	for _, id := range s.Running() {
		if m, ok := s.Node(id).(*Monitor); ok && !yield(id, m) {
			return
		}
	}
}

// requireVerdict demands of each monitor the verdict on the nodes that are not down, or Stale if they cannot close a round.
func (s *agedSystem) requireVerdict(down []vigil.ID) {
	want := s.opts.Policy.Evaluate(allBut(down...))
	tooFew := slices.ContainsFunc(s.opts.Policy, func(subset Subset) bool {
		live := slices.DeleteFunc(subset.ids(), among(down))
		return len(live) < cmp.Or(subset.Await, len(subset.Impacts))
	})
	blocks := s.opts.Algorithm == MessagePattern && tooFew && !want.Trusted
	for id, m := range s.runningMonitors {
		if blocks {
			require.True(s.t, m.Trust().Stale, id)
		} else {
			require.Equal(s.t, want, m.Trust(), id)
		}
		require.Zero(s.t, m.Stats().DuplicateIDs, id)
	}
}

// requireNoChange runs for d, and tells every monitor falsely that a node has exited.
func (s *agedSystem) requireNoChange(d time.Duration, accused vigil.ID) {
	views := make(map[vigil.ID]vigil.View)
	for id, m := range s.runningMonitors {
		views[id] = m.View()
		s.Lie(id, accused, vigil.EvidenceExited)
	}
	s.Run(d)
	for id, m := range s.runningMonitors {
		require.True(s.t, m.View() == views[id], "the View of %s has changed", id)
	}
}

// requireKnownExits demands that each monitor knows of the kills, but for instances about which it has been misled.
func (s *agedSystem) requireKnownExits(killed []vigil.ID) {
	for id, m := range s.runningMonitors {
		for _, victim := range killed {
			if m.machine.roster.byID[victim].exit.credibility.Errors() == 0 {
				shown, _ := m.View().Member(victim)
				require.Equal(s.t, vigil.ReasonExited, shown.Reason, "%s at %s", victim, id)
			}
		}
	}
}

func TestAfterAnyPastTheVerdictIsRightAndPrompt(t *testing.T) {
	proptest.Check(t, 60, func(t *rapid.T) {
		s := drawAgedSystem(t)
		nodes := s.story.Topology.Nodes

		// The time is for slow packets to arrive, and for slow rounds to be forgotten.
		s.calm()
		s.Run(40 * time.Second)
		s.requireVerdict(nil)
		s.requireNoChange(time.Duration(rapid.IntRange(2000, 3000).Draw(t, "ms"))*time.Millisecond, rapid.SampledFrom(nodes).Draw(t, "accused"))

		down := drawSome(t, nodes)
		end := rapid.SampledFrom([]vigiltest.FaultKind{vigiltest.FaultCrash, vigiltest.FaultKill, vigiltest.FaultLeave}).Draw(t, "end")
		for _, id := range down {
			s.Apply(vigiltest.Fault{Kind: end, Node: id})
		}
		s.Run(exitKnownIn)
		if slices.ContainsFunc(s.story.Faults, func(f vigiltest.Fault) bool { return f.Kind == vigiltest.FaultProxy }) {
			s.Run(protocol.Timeout / 4) // a proxy proves no exit
		}
		if end == vigiltest.FaultKill && s.story.Evidence {
			s.requireKnownExits(down)
		}

		// The next round starts within Interval. It ends after Timeout, or is overdue after Interval + Timeout.
		s.Run(protocol.Interval + protocol.Timeout)
		if s.opts.Algorithm == MessagePattern {
			s.Run(protocol.Interval)
		}
		s.requireVerdict(down)
		for id, m := range s.runningMonitors {
			for _, gone := range down {
				require.Equal(t, end == vigiltest.FaultLeave, m.Status(gone) == vigil.Left, "%s at %s", gone, id)
			}
		}
	})
}

// star links n0 to each other node.
func star(n int) vigiltest.Topology {
	topology := vigiltest.Nodes(n)
	for _, id := range topology.Nodes[1:] {
		topology.Edges = append(topology.Edges, [2]vigil.ID{topology.Nodes[0], id})
	}
	return topology
}

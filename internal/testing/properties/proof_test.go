package properties

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestNoLivingEpochIsEverProven(t *testing.T) {
	kinds := slices.Concat(everyFault, evidenceFaults, slices.Repeat([]vigiltest.FaultKind{vigiltest.FaultKill, vigiltest.FaultRestart}, 4))
	proofs := 0
	check(t, 60, func(t *rapid.T, start starter) {
		chaos := vigiltest.Chaos{Topologies: vigiltest.Topologies(2, 6), Kinds: kinds, Evidence: true}
		var o options
		if rapid.Bool().Draw(t, "join") {
			o.join, chaos.Topologies = drawJoin(t), rapid.Map(rapid.IntRange(2, 6), vigiltest.Nodes)
		}
		if rapid.Bool().Draw(t, "LAN") {
			chaos.Channels = rapid.Just(vigiltest.LAN())
		}
		story := vigiltest.Stories(chaos).Draw(t, "story")

		// An epoch lives while its latest detector is open. A revert gives it another.
		latest := make(map[uint64]vigil.Detector)
		var ofTheLiving []vigil.Event
		c := vigiltest.Play(t, story, func(cfg vigil.Config) (vigil.Detector, error) {
			d, err := start(cfg, o)
			if err != nil {
				return nil, err
			}
			self, _ := d.View().Member(cfg.ID)
			latest[self.Epoch] = d
			d.Subscribe(func(e vigil.Event) {
				if !e.Proven {
					return
				}
				proofs++
				if latest[e.Epoch].Stats().Unready != "the detector is closed" {
					ofTheLiving = append(ofTheLiving, e)
				}
			})
			return d, nil
		})
		c.Heal()
		c.Run(10 * time.Second)
		require.Empty(t, ofTheLiving)
		for _, d := range latest {
			for _, p := range d.Stats().Problems {
				require.NotEqual(t, "false_proof", p.Kind, "a true proof was taken for a false one")
			}
		}
	})
	require.NotZero(t, proofs, "no story had a proof")
}

func TestAProxyThatRestartsCausesNoVerdict(t *testing.T) {
	withEveryDetector(t, 4, func(t *testing.T, c anyCluster) {
		var events []vigil.Event
		for _, id := range c.Running() {
			c.Proxy(id)
			c.Node(id).Subscribe(func(e vigil.Event) { events = append(events, e) })
		}
		c.Run(0)
		events = nil

		// Every connection through the proxy ends, and for up to 80 ms it carries no packet either.
		for i := range 80 {
			behind := c.Topology.Nodes[i%4]
			c.Partition([]vigil.ID{behind})
			for _, other := range c.Topology.Neighbours(behind) {
				c.Lie(other, behind, vigil.EvidenceExited)
				c.Lie(behind, other, vigil.EvidenceExited)
			}
			c.Run(time.Duration(i) * time.Millisecond)
			c.Heal()
			c.Run(1137 * time.Millisecond)
		}
		require.Empty(t, events)
	})
}

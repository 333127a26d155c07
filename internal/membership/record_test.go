package membership

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/vigiltest"
)

// spy is an Extension that sends nothing but its last word, and notes what it is told.
type spy struct {
	core      Core
	traits    map[vigil.ID]string
	lastWords map[vigil.ID]string
	receipt   string // its own
	lacking   bool   // it confirms no receipt
	health    *vigil.Health
}

func (*spy) SessionStarted(mono.Time, *link.Link)                     {}
func (*spy) LinkChanged(mono.Time, *link.Link)                        {}
func (*spy) SessionEnded(mono.Time, *link.Link)                       {}
func (*spy) ExitProven(mono.Time, vigil.ID, uint64)                   {}
func (*spy) Stopped(mono.Time, Stop)                                  {}
func (*spy) HasUnsent(*link.Link) bool                                { return false }
func (*spy) AppendPayload(_ mono.Time, b []byte, _ *link.Link) []byte { return b }
func (*spy) ReceivePayload(mono.Time, *link.Link, []byte) bool        { return true }
func (*spy) Deadline() mono.Time                                      { return mono.Never }
func (*spy) Tick(mono.Time) bool                                      { return false }
func (*spy) Report(*vigil.Stats)                                      {}
func (s *spy) Receipt() []byte                                        { return []byte(s.receipt) }
func (s *spy) Confirms(mono.Time, []byte) bool                        { return !s.lacking }
func (s *spy) Leave(mono.Time) []byte                                 { return []byte("from " + s.core.Port.ID) }

func (s *spy) MemberChanged(_ mono.Time, is vigil.Member, traits string) { s.traits[is.ID] = traits }
func (s *spy) ReceiveLeave(_ mono.Time, id vigil.ID, _ uint64, payload []byte) {
	s.lastWords[id] = string(payload)
}

// spiedFleet is a cluster in which each node has a spy, and starts with its own ID as its traits.
type spiedFleet struct {
	*vigiltest.Cluster[*Detector[int]]
	spies map[vigil.ID]*spy
}

func newSpiedFleet(t *testing.T, net *vigiltest.Network, topology vigiltest.Topology, opts Options) spiedFleet {
	spies := make(map[vigil.ID]*spy)
	extend := func(core Core) Extension {
		s := &spy{core: core, traits: make(map[vigil.ID]string), lastWords: make(map[vigil.ID]string)}
		spies[core.Port.ID] = s
		core.SetTraits(mono.Start, string(core.Port.ID))
		return s
	}
	start := func(cfg vigil.Config) (*Detector[int], error) {
		cfg.Health = vigil.NewHealth(cfg.Clock)
		d, err := Start(Algorithm[int]{Name: "rip", Rule: rip{}, Codec: rip{}, Extend: extend}, cfg, &opts)
		spies[cfg.ID].health = cfg.Health
		return d, err
	}
	return spiedFleet{vigiltest.NewCluster(t, net, topology, start), spies}
}

func TestTraitsReachEveryExtensionAndCauseNoEvent(t *testing.T) {
	f := newSpiedFleet(t, vigiltest.NewNetwork(1), vigiltest.Line(3), Options{})
	f.StartAll(0)
	f.Run(time.Second)
	for _, s := range f.spies {
		require.Equal(t, map[vigil.ID]string{"n0": "n0", "n1": "n1", "n2": "n2"}, s.traits)
	}
	events := 0
	f.Node("n2").Subscribe(func(vigil.Event) { events++ })
	f.Run(time.Second)
	events = 0

	for _, traits := range []string{"worker", "", "again"} {
		f.Node("n0").Do(func(now mono.Time) { f.spies["n0"].core.SetTraits(now, traits) })
		f.Run(100 * time.Millisecond)
		for _, s := range f.spies {
			assert.Equal(t, traits, s.traits["n0"])
		}
	}
	assert.Zero(t, events)
}

func TestAnUnhealthyMemberIsTrustedAndSaysSoEvenWhilePaused(t *testing.T) {
	net := vigiltest.NewNetwork(1)
	net.GiveEvidence()
	f := newSpiedFleet(t, net, vigiltest.Line(3), Options{MaxPause: time.Minute})
	f.StartAll(0)
	f.Run(time.Second)
	requireShown := func(reason vigil.Reason) {
		t.Helper()
		for _, id := range f.Running() {
			m, _ := f.Node(id).View().Member("n0")
			require.Equal(t, vigil.Trusted, m.Status, "at %s", id)
			require.Equal(t, reason, m.Reason, "at %s", id)
		}
	}
	f.spies["n0"].health.Set("disk", errors.New("full"))
	f.Run(100 * time.Millisecond)
	requireShown(vigil.ReasonUnhealthy)
	f.Freeze("n0", 6*time.Second)
	f.Run(5 * time.Second)
	requireShown(vigil.ReasonUnhealthy)
	f.Run(5 * time.Second)
	f.spies["n0"].health.Set("disk", nil)
	f.Run(3 * time.Second)
	requireShown(vigil.ReasonNone)
}

func TestABareCopyDoesNotUndoWhatTheViewShows(t *testing.T) {
	var s memberState
	s.take(&table.Record{Version: 2, Unhealthy: true, Traits: "w"}, false)
	s.take(&table.Record{Version: 2}, true)
	assert.Equal(t, memberState{version: 2, unhealthy: true, traits: "w"}, s)
	s.take(&table.Record{Version: 2}, false)
	assert.Equal(t, memberState{version: 2}, s, "a new instance starts afresh")
}

package link

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// bareNode is a machine that has links and nothing else. After each step it checks the
// invariants, and that the Owner has seen every change of state, each of them in the table.
type bareNode struct {
	*Set
	t      require.TestingT
	node   *engine.Node
	batch  []byte // the answer to each new sync generation
	states map[*Link]State

	visited  []State
	failures []Failure
	proven   []uint64 // epochs

	doubtsProofs bool
}

func startBare(t require.TestingT, cfg vigil.Config) *bareNode {
	node, err := engine.New(cfg, engine.Protocol{Name: "link", Interval: time.Second, Timeout: 2 * time.Second})
	require.NoError(t, err)
	b := &bareNode{t: t, node: node, batch: make([]byte, 3000), states: map[*Link]State{}}
	timing := *defaultTiming()
	timing.MaxPause = 15 * time.Second
	b.Set = NewSet(node.Port(), timing, b)
	for _, peer := range cfg.Peers {
		b.Dial(mono.Start, peer, time.Second)
	}
	require.NoError(t, node.Run(b))
	return b
}

func (b *bareNode) Receive(now mono.Time, from vigil.Addr, body []byte) {
	b.Set.Receive(now, from, body)
	b.endStep(now)
}

func (b *bareNode) Tick(now mono.Time) {
	b.Set.Tick(now)
	b.endStep(now)
}

func (b *bareNode) Stalled(now mono.Time, by time.Duration) {
	b.Set.Stalled(now, by)
	b.endStep(now)
}

func (b *bareNode) HasDetours() bool                         { return false }
func (b *bareNode) Admits(vigil.ID) bool                     { return true }
func (b *bareNode) Dialled(vigil.Addr, bool)                 {}
func (b *bareNode) Answered(mono.Time, vigil.Peer)           {}
func (b *bareNode) Received(mono.Time, *Link, []byte) bool   { return true }
func (b *bareNode) Writable(mono.Time, *Link)                {}
func (b *bareNode) TimedOutByPeer(mono.Time)                 {}
func (b *bareNode) Failed(_ mono.Time, _ *Link, f Failure)   { b.failures = append(b.failures, f) }
func (b *bareNode) Proven(_ mono.Time, l *Link)              { b.proven = append(b.proven, l.Epoch) }
func (b *bareNode) BelievesProofs() bool                     { return !b.doubtsProofs }
func (b *bareNode) Suspended(mono.Time, time.Duration, bool) {}
func (b *bareNode) Left(mono.Time, *Link)                    {}
func (b *bareNode) SessionStarted(_ mono.Time, l *Link)      { b.note(l) }
func (b *bareNode) Changed(_ mono.Time, l *Link)             { b.note(l) }
func (b *bareNode) Closed(_ mono.Time, l *Link)              { b.note(l) }

func (b *bareNode) note(l *Link) {
	was, is := b.states[l], l.State()
	if is != was {
		require.True(b.t, was.CanBecome(is), "from %v to %v", was, is)
		b.states[l], b.visited = is, append(b.visited, is)
	}
}

func (b *bareNode) endStep(now mono.Time) {
	started := 0
	for _, l := range b.All() {
		if _, needs := l.Ready(); needs {
			l.Push(now, b.batch)
		}
		if l.session.started() {
			started++
			b.holds(b.index.byConnID[l.session.connID] == l, "the link is found by its connection ID")
		}
		b.checkLink(now, l)
	}
	b.holds(len(b.index.byID) == len(b.All()) && len(b.index.byConnID) == started, "the index has only open links")
}

func (b *bareNode) checkLink(now mono.Time, l *Link) {
	v, s := &l.liveness, &l.stream
	b.holds(b.To(l.ID) == l, "the link is found by its ID")
	b.holds(l.State() == b.states[l], "the Owner has heard of the state")
	b.holds(l.wanted == b.dialer.wants(l.ID), "the link knows whether it is wanted")
	b.holds(l.alarm.At() <= l.deadline(), "the alarm covers every deadline")
	b.holds(l.session.nonce != 0 && l.session.nonce != l.session.peerNonce, "the nonces differ")
	b.holds(v.echoed <= now && v.heardAt <= now, "nothing was heard in the future")
	b.holds(v.alive() || !v.pause.active, "only a link that is alive is paused")
	b.holds(s.out.inFlight <= min(len(s.out.queue), window), "what is in flight fits the window")
	b.holds(s.retransmitAt == mono.Never || s.out.inFlight > 0, "only what is in flight is retransmitted")
	b.holds(s.in.sack&1 == 0 && (s.in.waiting == nil) == (s.in.sack == 0), "the SACK bitmap matches what waits")
}

func (b *bareNode) holds(ok bool, invariant string) {
	if !ok {
		require.FailNow(b.t, "an invariant is broken", invariant)
	}
}

func (b *bareNode) stateOf(id vigil.ID) State {
	if l := b.To(id); l != nil {
		return l.State()
	}
	return Closed
}

// linkedPair returns a, which dials b, and b.
func linkedPair(t require.TestingT) (net *vigiltest.Network, a, b *bareNode) {
	net = vigiltest.NewNetwork(1)
	a, b = startBare(t, net.Config("a", "b")), startBare(t, net.Config("b"))
	net.Run(3 * time.Second)
	require.Equal(t, Up, a.stateOf("b"))
	return net, a, b
}

func TestALinkGoesThroughItsStatesWhenItIsCutAndMended(t *testing.T) {
	net, a, _ := linkedPair(t)
	net.Cut("a", "b")
	net.Run(3 * time.Second)
	net.Mend("a", "b")
	net.Run(2 * time.Second)
	require.NoError(t, a.node.Close())
	assert.Equal(t, []State{Syncing, Up, Degraded, Down, Syncing, Up}, a.visited)
}

func TestAOneWayCutTakesALinkDownAtBothEnds(t *testing.T) {
	net, a, b := linkedPair(t)
	net.CutOneWay("a", "b")
	net.Run(4 * time.Second)
	assert.Equal(t, []State{Down, Down}, []State{a.stateOf("b"), b.stateOf("a")})
}

func TestALinkThatNeitherEndWantsIsClosed(t *testing.T) {
	net, a, b := linkedPair(t)
	a.node.Do(func(mono.Time) { a.Cancel(a.dialer.targets[0]) })
	net.Run(3 * time.Second)
	assert.Empty(t, a.All())
	assert.Empty(t, b.All())
}

func TestLinksKeepTheirInvariantsThroughFaultsAndComeUpAfterThem(t *testing.T) {
	faults := []string{"channel", "cut a", "cut b", "heal", "pause", "suspend", "restart", "kill", "mtu", "false exit", "false pause"}
	proptest.Check(t, 60, func(t *rapid.T) {
		net := vigiltest.NewNetwork(rapid.Uint64().Draw(t, "seed"))
		if rapid.Bool().Draw(t, "evidence") {
			net.GiveEvidence()
		}
		a, b := startBare(t, net.Config("a", "b")), startBare(t, net.Config("b"))
		for range rapid.IntRange(1, 12).Draw(t, "faults") {
			lasts := time.Duration(rapid.IntRange(1, 20_000).Draw(t, "ms")) * ms
			switch rapid.SampledFrom(faults).Draw(t, "fault") {
			case "channel":
				net.SetChannel(vigiltest.Channels(time.Second).Draw(t, "channel"))
			case "cut a":
				net.CutOneWay("a", "b")
			case "cut b":
				net.CutOneWay("b", "a")
			case "heal":
				net.Heal()
			case "pause":
				net.Freeze("a", lasts/2)
			case "suspend":
				net.Suspend("b", lasts/2)
			case "mtu":
				net.SetMTU("a", rapid.IntRange(200, 1200).Draw(t, "mtu"))
			case "false exit":
				net.Lie("b", "a", vigil.EvidenceExited)
			case "false pause":
				net.Lie("b", "a", vigil.EvidencePaused)
			case "kill":
				net.Kill("b")
				b = startBare(t, net.Config("b"))
			case "restart":
				net.Crash("b")
				b = startBare(t, net.Config("b"))
			}
			net.Run(lasts)
		}
		net.Heal()
		net.SetMTU("a", 512)
		net.SetChannel(vigiltest.LAN())
		_, up := net.RunUntil(time.Minute, func() bool { return a.stateOf("b") == Up && b.stateOf("a") == Up })
		require.True(t, up, "a is %v, b is %v", a.stateOf("b"), b.stateOf("a"))
	})
}

func TestTheOwnerHearsOfATimeoutAndATakeoverButNotOfItsOwnStall(t *testing.T) {
	net, a, _ := linkedPair(t)
	net.Freeze("a", 5*time.Second)
	net.Run(10 * time.Second)
	assert.Empty(t, a.failures)

	net.Crash("b")
	startBare(t, net.Config("b", "a"))
	net.Run(time.Second)
	net.Crash("b")
	net.Run(time.Minute)
	assert.Equal(t, []Failure{Replaced, TimedOut}, a.failures)
}

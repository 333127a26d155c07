package election

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Package cluster tests whole elections. These tests set each node's verdicts by hand, to reach
// disagreements that a membership produces only rarely and briefly.

const (
	timeout = 2 * time.Second
	tick    = 10 * time.Millisecond
)

var ordinary = Candidacy{Eligible: true, HasTraits: true}

// fleet is elections that are all linked to each other. Node i has the epoch i+1.
type fleet struct {
	now   mono.Time
	nodes []*Election
	peers map[[2]int]*Peer
	mute  map[int]bool // nodes that neither send nor receive
}

// newFleet returns a fleet in which node 0 leads.
func newFleet(t *testing.T, size int) *fleet {
	f := &fleet{peers: make(map[[2]int]*Peer), mute: make(map[int]bool)}
	net := vigiltest.NewNetwork(1)
	for i := range size {
		cfg := net.Config(voters(i + 1)[0].ID)
		node, err := engine.New(cfg, engine.Protocol{Name: "test", Interval: timeout / 2, Timeout: timeout})
		require.NoError(t, err)
		node.Port().Epoch = uint64(i + 1)
		e := New(node.Port(), leadership.New(cfg.Clock), Options{IsOwnSeed: func() bool { return i == 0 }, Validity: term.NewDeadline(cfg.Clock)})
		e.SetEligible(true)
		f.nodes = append(f.nodes, e)
		for j := range size {
			f.tell(i, j, vigil.Trusted, ordinary)
			if j != i {
				f.peers[[2]int{i, j}] = e.AddPeer()
				e.SetHealthy(f.now, f.peers[[2]int{i, j}], true)
			}
		}
	}
	f.run(4 * timeout)
	require.Equal(t, []int{0}, f.leaders())
	return f
}

// tell gives one node a verdict on another.
func (f *fleet) tell(i, about int, status vigil.Status, c Candidacy) {
	m := vigil.Member{ID: voters(about + 1)[0].ID, Epoch: uint64(about + 1), Status: status}
	if status == vigil.Suspected {
		m.Reason = vigil.ReasonSilent
	}
	f.nodes[i].MemberChanged(f.now, m, c)
}

// run ticks every node, and then delivers what each has to say, once in every tick.
func (f *fleet) run(d time.Duration) {
	for range d / tick {
		f.now = f.now.Add(tick)
		for _, e := range f.nodes {
			if f.now >= e.Deadline() {
				e.Tick(f.now)
			}
		}
		for i, from := range f.nodes {
			for j, to := range f.nodes {
				if p := f.peers[[2]int{i, j}]; p != nil && !f.mute[i] && !f.mute[j] && from.HasUnsent(p) {
					to.Receive(f.now, f.peers[[2]int{j, i}], from.Append(nil, p))
				}
			}
		}
	}
}

// leaders returns the nodes that have a term.
func (f *fleet) leaders() (leaders []int) {
	for i, e := range f.nodes {
		if e.report.token != 0 {
			leaders = append(leaders, i)
		}
	}
	return leaders
}

// loseLeader cuts node 0 off without its knowing, and has the others suspect it.
func (f *fleet) loseLeader() {
	f.mute[0] = true
	for i := 1; i < len(f.nodes); i++ {
		f.tell(i, 0, vigil.Suspected, ordinary)
	}
}

func TestANodeWithAMistakenViewNeitherDeposesTheLeaderNorRestartsItsWork(t *testing.T) {
	f := newFleet(t, 3)
	token := f.nodes[0].report.token
	f.tell(1, 0, vigil.Suspected, ordinary)
	for range 300 {
		f.run(tick)
		require.Equal(t, token, f.nodes[0].report.token)
	}
	assert.Greater(t, f.nodes[2].node.Highest().Number, token, "it has campaigned")

	f.mute[0] = true // so that it cannot outbid the challenger
	f.run(timeout)
	assert.NotContains(t, f.leaders(), 1)
}

func TestNobodyVotesForACandidateThatItSuspects(t *testing.T) {
	f := newFleet(t, 5)
	f.loseLeader()
	for i := 2; i < 5; i++ {
		f.tell(i, 1, vigil.Suspected, ordinary)
		f.nodes[i].SetEligible(false)
	}
	for range 300 {
		f.run(tick)
		require.NotContains(t, f.leaders(), 1)
	}
}

func TestASuccessorWaitsOutALengthenedLease(t *testing.T) {
	f := newFleet(t, 3)
	leader := f.nodes[0]
	const extra = 3 * time.Second
	leader.node.Announce(consensus.Announcement{Status: consensus.StatusActive, Lease: leader.timing.lease + extra})
	leader.changed(f.now, leader.current)
	f.run(tick)
	f.loseLeader()
	f.run(extra - tick)
	assert.Equal(t, []int{0}, f.leaders())
	f.run(10 * tick)
	assert.Contains(t, f.leaders(), 1)
}

func TestALeaderStopsWhenAQuorumCheckIsNotAnsweredWithinItsLease(t *testing.T) {
	f := newFleet(t, 3)
	f.mute[0] = true
	leader := f.nodes[0]
	leader.SetHealthy(f.now, f.peers[[2]int{0, 1}], false) // and the membership goes on trusting all
	f.run(leader.timing.checkAfter + leader.timing.lease - tick)
	assert.Equal(t, []int{0}, f.leaders())
	f.run(3 * tick)
	assert.Empty(t, f.leaders())
}

func TestALeaderChecksItsQuorumWhenItLosesAVoter(t *testing.T) {
	f := newFleet(t, 3)
	// The acknowledgements of an earlier entry, which it has yet to count, are no answer.
	f.nodes[0].announce(f.now, f.nodes[0].leader)
	f.run(2 * tick)
	f.mute[0] = true
	f.tell(0, 2, vigil.Suspected, ordinary)
	f.run(f.nodes[0].timing.lease + 2*tick)
	assert.Empty(t, f.leaders())
}

func TestATermBeginsOnlyOnceAnEntryOfItIsCommitted(t *testing.T) {
	f := newFleet(t, 3)
	f.loseLeader()
	for f.nodes[1].leader == nil {
		f.run(tick)
	}
	f.mute[1] = true
	f.run(10 * tick)
	assert.NotContains(t, f.leaders(), 1)
	f.mute[1] = false
	f.run(10 * tick)
	assert.Contains(t, f.leaders(), 1)
}

func TestALeaderTakesANewTokenOnHearingOfATermFromOutsideItsVoters(t *testing.T) {
	f := newFleet(t, 3)
	foreign := consensus.Term{Number: f.nodes[0].report.token + 1000, Candidate: 99}
	f.nodes[2].ReceiveLeave(f.now, 99, appendLeave(nil, consensus.Leave{Highest: foreign}))
	f.run(timeout)
	assert.Greater(t, f.nodes[0].report.token, foreign.Number)
}

func TestNodesThatEachThinkTheOtherFirstDoNotWaitForGood(t *testing.T) {
	f := newFleet(t, 3)
	f.tell(1, 2, vigil.Trusted, Candidacy{Eligible: true, HasTraits: true, Priority: 1})
	f.loseLeader()
	f.run(f.nodes[1].timing.turn - tick)
	assert.Equal(t, []int{0}, f.leaders())
	f.run(10 * tick)
	assert.Len(t, f.leaders(), 2)
}

func TestWhoIsInLeadCountsOnlyIfEveryReleaseSays(t *testing.T) {
	f := newFleet(t, 3)
	f.tell(0, 1, vigil.Trusted, Candidacy{Eligible: true})
	f.tell(0, 2, vigil.Trusted, Candidacy{Eligible: true, HasTraits: true, InLead: true})
	token := f.nodes[0].report.token
	f.run(timeout)
	assert.Equal(t, token, f.nodes[0].report.token)
}

func TestOnlyAWitnessCountsAnExit(t *testing.T) {
	timing := newTiming(timeout/2, timeout)
	for name, test := range map[string]struct {
		heardAgo, downAgo time.Duration
		released, counts  bool
	}{
		"in touch":                         {heardAgo: timeout / 2, counts: true},
		"not heard for too long":           {heardAgo: timing.inTouchFor + tick},
		"its link went down some time ago": {downAgo: timing.proofDelay + tick},
		"beside an earlier release":        {released: true},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 3)
			e := f.nodes[1]
			f.tell(1, 2, vigil.Trusted, Candidacy{Eligible: true, HasTraits: !test.released})
			e.WasInTouch(f.now.Add(-test.downAgo), 1, f.now.Add(-max(test.heardAgo, test.downAgo)))
			e.ExitProven(f.now, 1)
			e.Tick(f.now)
			assert.Equal(t, test.counts, len(e.Voters()) == 2)
		})
	}
}

func TestAChangeWaitsForEveryVoterThatMightWitnessAnExit(t *testing.T) {
	timing := newTiming(timeout/2, timeout)
	for name, test := range map[string]struct {
		status vigil.Status
		wait   time.Duration
	}{
		"one that is trusted":        {vigil.Trusted, timing.catchUp},
		"one that was, a moment ago": {vigil.Suspected, timing.linger},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFleet(t, 5)
			isJoint := func() bool { return new(f.nodes[0].current.Entry().Config).Joint() }
			f.mute[3] = true
			f.tell(0, 4, vigil.Left, ordinary)
			for !isJoint() {
				f.run(tick)
			}
			f.tell(0, 3, test.status, ordinary)
			f.run(test.wait - tick)
			assert.True(t, isJoint())
			f.run(5 * tick)
			assert.Len(t, f.nodes[0].current.voters(), 4)
		})
	}
}

// The voters that get the entry late have not passed it on yet, however long ago it was proposed.
func TestAChangeThatIsCommittedLateStillWaits(t *testing.T) {
	f := newFleet(t, 5)
	leader := f.nodes[0]
	isJoint := func() bool { return new(leader.current.Entry().Config).Joint() }
	f.mute[0], f.mute[3] = true, true
	f.tell(0, 4, vigil.Trusted, Candidacy{HasTraits: true, NonVoter: true})
	f.run(2 * timeout)
	require.True(t, isJoint())

	f.mute[0] = false
	f.run(leader.timing.catchUp)
	assert.True(t, isJoint())
	f.run(5 * tick)
	assert.False(t, isJoint())
}

package consensus

import (
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
)

var active = Announcement{Status: StatusActive}

// replica is a node with its one group. Unlike those of the exhaustive check, it keeps all that it hears and passes it on.
type replica struct {
	*Node
	group   *Group
	stopped bool
}

// newReplicas returns nodes that all hold a new group, whose voters are the first few of them.
func newReplicas(nodes, voters int) []*replica {
	var all []*replica
	var list []quorum.Instance
	for i := range nodes {
		list = append(list, quorum.Instance{ID: vigil.ID(fmt.Sprint("n", i)), Epoch: uint64(i + 1)})
		all = append(all, &replica{Node: NewNode(list[i]), group: NewGroup(GroupID{Creator: 1})})
	}
	all[0].group = all[0].Bootstrap(0, list[:voters], Announcement{})
	exchange(all...)
	return all
}

type message struct {
	gossip  Gossip
	highest Term
}

func (r *replica) message() message {
	g := r.group.Gossip()
	g.Acks, g.Left, g.Gone, g.Campaign.Votes = slices.Clone(g.Acks), slices.Clone(g.Left), slices.Clone(g.Gone), slices.Clone(g.Campaign.Votes)
	return message{g, r.Highest()}
}

func (r *replica) receive(m message) {
	r.Merge(r.group, &m.gossip, m.highest)
	r.CountLeaves(r.group)
	r.Acknowledge(r.group)
	r.Vote(r.group)
}

// exchange has the given nodes tell each other all that they know, and back what they can.
func exchange(side ...*replica) {
	for range 2 {
		for _, from := range side {
			for _, to := range side {
				to.receive(from.message())
			}
		}
	}
}

// elect has the first of side win a term and commit its first entry.
func elect(t *testing.T, side ...*replica) {
	t.Helper()
	side[0].Campaign(side[0].group, 0)
	exchange(side...)
	require.True(t, side[0].BecomeLeader(side[0].group, active))
	exchange(side...)
	require.True(t, side[0].Commit())
}

func TestEveryWinnerHoldsEachCommittedEntryAmongFiveVotersAndMore(t *testing.T) {
	contested := 0
	proptest.Check(t, 400, func(t *rapid.T) {
		size := rapid.IntRange(5, 9).Draw(t, "nodes")
		all := newReplicas(size, rapid.IntRange(5, size).Draw(t, "voters"))
		var inFlight []message
		var committed []EntryID
		leaves := map[uint64]Leave{}
		wonOn := map[Term]EntryID{}

		advance := func(r *replica) {
			if held := r.group.Entry().ID; r.BecomeLeader(r.group, active) {
				wonOn[r.group.Entry().ID.Term] = held
			} else if r.Commit() {
				committed = append(committed, held)
			} else {
				r.CompleteChange(r.group.Gossip().Acks, active)
			}
		}
		some := func(label string) (chosen []*replica) {
			for _, r := range all {
				if !r.stopped && rapid.IntRange(0, 2).Draw(t, label) > 0 {
					chosen = append(chosen, r)
				}
			}
			return chosen
		}

		for range 40 {
			r := all[rapid.IntRange(0, size-1).Draw(t, "node")]
			if r.stopped {
				continue
			}
			switch rapid.IntRange(0, 5).Draw(t, "action") {
			case 0:
				r.Campaign(r.group, 0)
			case 1:
				var voters []quorum.Instance
				for _, voter := range some("votes") {
					voters = append(voters, voter.self)
				}
				for _, leader := range all {
					leader.BeginChange(append(voters, leader.self), active)
				}
			case 2:
				leaves[r.self.Epoch], r.stopped = r.Leave(r.group), true
			case 3:
				if len(inFlight) > 0 {
					r.receive(rapid.SampledFrom(inFlight).Draw(t, "late message"))
					advance(r)
				}
			case 4:
				for epoch, leave := range leaves {
					r.ReceiveLeave(epoch, leave)
				}
			}
			side := some("connected")
			for range rapid.IntRange(0, 4).Draw(t, "rounds") {
				exchange(side...)
				for _, r := range side {
					inFlight = append(inFlight, r.message())
					advance(r)
				}
			}
		}

		for _, entry := range committed {
			for term, held := range wonOn {
				if term.After(entry.Term) {
					contested++
					require.GreaterOrEqual(t, held.Compare(entry), 0, "%v is committed, but %v was won on %v", entry, term, held)
				}
			}
		}
	})
	assert.Positive(t, contested, "no story had a commit and a later term")
}

func TestAVoterThatHasPromisedALaterTermAcknowledgesNothingOlder(t *testing.T) {
	r := newReplicas(3, 3)
	elect(t, r...)
	r[2].Campaign(r[2].group, 0)
	exchange(r[1], r[2])

	r[0].Announce(active)
	r[1].receive(r[0].message())
	assert.Equal(t, r[0].group.Entry().ID, r[1].group.Entry().ID)
	assert.Zero(t, r[1].group.Gossip().Acks.Count())
}

func TestALeaveCountsOnlyFromItsLastEntryOn(t *testing.T) {
	r := newReplicas(3, 3)
	elect(t, r...)
	r[0].Announce(active)
	exchange(r[0], r[1])
	leave := r[1].Leave(r[1].group)
	for _, other := range []*replica{r[0], r[2]} {
		other.ReceiveLeave(r[1].self.Epoch, leave)
		other.CountLeaves(other.group)
	}
	assert.Equal(t, 1, r[0].group.Gossip().Left.Count())
	assert.Zero(t, r[2].group.Gossip().Left.Count(), "it holds an older entry")
	assert.Equal(t, 1, r[2].group.Gossip().Gone.Count())

	// A leave that is known only from gossip outlasts the entry with which it came.
	r[2].ForgetLeave(r[1].self.Epoch)
	exchange(r[0], r[2])
	r[0].ForgetLeave(r[1].self.Epoch)
	r[0].Announce(active)
	r[2].receive(message{gossip: Gossip{Entry: r[0].group.Entry()}})
	assert.Equal(t, 1, r[2].group.Gossip().Left.Count())
}

func TestGossipAboutOtherVotersUnderTheSameIDIsIgnored(t *testing.T) {
	r := newReplicas(3, 3)
	elect(t, r...)
	r[0].Announce(active)
	forged := r[0].message()
	forged.gossip.Entry.Config = quorum.New([]quorum.Instance{r[2].self, r[1].self}, 1)
	forged.gossip.Acks = quorum.Set{0b11}
	r[0].receive(forged)
	assert.False(t, r[0].Commit())
}

func TestVotesCountOnlyForTheCampaignThatGotThem(t *testing.T) {
	r := newReplicas(5, 5)
	r[0].Campaign(r[0].group, 0)
	exchange(r[0], r[1], r[2])
	r[4].Campaign(r[4].group, 0)
	r[4].receive(r[0].message())
	assert.False(t, r[4].HasWon(r[4].group))

	assert.True(t, r[0].HasWon(r[0].group))
	r[0].Observe(r[4].Highest())
	assert.False(t, r[0].HasWon(r[0].group), "it has been outbid")
}

func TestEachStepOfAChangeWaitsForTheOneBefore(t *testing.T) {
	r := newReplicas(4, 3)
	leader, wanted := r[0], []quorum.Instance{r[0].self, r[1].self, r[3].self}
	everyone := quorum.Set{0b1111}
	elect(t, r...)
	leader.Announce(active)
	assert.False(t, leader.BeginChange(wanted, active), "its entry is not committed")
	exchange(r...)
	require.True(t, leader.Commit())
	assert.False(t, leader.CompleteChange(quorum.Set{0b111}, active), "no change has begun")
	require.True(t, leader.BeginChange(wanted, active))

	exchange(r...)
	assert.False(t, leader.CompleteChange(everyone, active), "the joint entry is not committed")
	require.True(t, leader.Commit())
	assert.False(t, leader.BeginChange(wanted[:2], active), "one change is under way")
	assert.False(t, leader.CompleteChange(quorum.Set{0b1}, active), "those that acknowledged it are out of touch")
	assert.True(t, leader.CompleteChange(everyone, active))
}

func TestAnExitDoesNotOverruleALeave(t *testing.T) {
	r := newReplicas(3, 3)
	elect(t, r[0], r[1])
	r[2].ReceiveLeave(r[1].self.Epoch, r[1].Leave(r[1].group))
	r[2].WitnessExit(r[2].group, r[1].self.Epoch)
	r[2].CountLeaves(r[2].group)
	assert.Zero(t, r[2].group.Gossip().Left.Count())
}

package election

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

func voters(epochs ...int) (list []quorum.Instance) {
	for _, epoch := range epochs {
		list = append(list, quorum.Instance{ID: vigil.ID(fmt.Sprint("n", epoch)), Epoch: uint64(epoch)})
	}
	return list
}

func positions(mask int) quorum.Set { return quorum.Set{byte(mask)} }

func TestAListIsReadBackWhateverCameBefore(t *testing.T) {
	lists := rapid.Map(rapid.SliceOfDistinct(rapid.IntRange(1, 30), rapid.ID), func(epochs []int) []quorum.Instance { return voters(epochs...) })
	proptest.Check(t, 300, func(t *rapid.T) {
		previous, list := lists.Draw(t, "previous"), lists.Draw(t, "list")
		before := slices.Clone(previous)
		r := wire.NewReader(appendVoters(nil, list, previous))
		require.True(t, slices.Equal(list, readVoters(&r, previous)) && r.OK())
		require.Equal(t, before, previous)
	})
}

const goldenGossip = `5b 0e 0000000000000007 0000000000000001 02 0000000000000001 03 026e31 0000000000000001 e807
	0102 01 026e33 0000000000000003 01 00 0000000000000001 0000000000000001
	0103 00 0102 03 0000000000000003 026e33 0102`

func golden(t testing.TB) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(goldenGossip), ""))
	require.NoError(t, err)
	return b
}

func TestTheBytesOfAGossipArePinned(t *testing.T) {
	g := consensus.Gossip{
		Group: consensus.GroupID{Created: 7, Creator: 1},
		Entry: consensus.Entry{
			ID: consensus.EntryID{Term: consensus.Term{Number: 2, Candidate: 1}, Index: 3}, Leader: voters(1)[0],
			Announcement: consensus.Announcement{Status: consensus.StatusActive, Lease: time.Microsecond},
			Config:       quorum.Config{Voters: voters(1, 3), Outgoing: 1, Removed: quorum.Set{}, TieBreaker: 1, IncomingTieBreaker: 1},
		},
		Acks: positions(0b11), Left: quorum.Set{}, Gone: positions(0b10), CheckQuorum: true,
		Campaign: consensus.Campaign{Term: consensus.Term{Number: 3, Candidate: 3}, Candidate: "n3", Votes: positions(0b10)},
	}
	assert.Equal(t, golden(t), appendGossip(nil, &g, voters(1, 2)))
	r := wire.NewReader(golden(t))
	assert.Equal(t, g, readGossip(&r, voters(1, 2)))
	assert.True(t, r.OK())
}

func FuzzAnyMessageKeepsTheInvariants(f *testing.F) {
	f.Add(append(appendTerm(nil, consensus.Term{Number: 3, Candidate: 3}), append([]byte{1}, golden(f)...)...), true)
	f.Fuzz(func(t *testing.T, message []byte, trusted bool) {
		cfg := vigiltest.NewNetwork(1).Config("n1")
		node, err := engine.New(cfg, engine.Protocol{Name: "test", Interval: time.Second, Timeout: 2 * time.Second})
		require.NoError(t, err)
		node.Port().Epoch = 1
		e := New(node.Port(), leadership.New(cfg.Clock), Options{IsOwnSeed: func() bool { return true }, Validity: term.NewDeadline(cfg.Clock)})
		e.SetEligible(true)
		e.MemberChanged(mono.Start, vigil.Member{ID: "n1", Epoch: 1, Status: vigil.Trusted}, Candidacy{Eligible: true})
		if trusted {
			e.MemberChanged(mono.Start, vigil.Member{ID: "n3", Epoch: 3, Status: vigil.Trusted}, Candidacy{Eligible: true})
		}
		peer := e.AddPeer()
		peer.received = voters(1, 2)
		for second := range 12 {
			now := mono.Start.Add(time.Duration(second) * time.Second)
			e.Receive(now, peer, message)
			e.ReceiveLeave(now, 3, message)
			e.Tick(now)
			e.Append(nil, peer)
			e.Candidates(now)

			require.Greater(t, e.Deadline(), now)
			require.LessOrEqual(t, len(e.groups), maxGroups)
			require.True(t, e.leader == nil || (e.node.IsLeader() && e.leads(e.current)))
		}
	})
}

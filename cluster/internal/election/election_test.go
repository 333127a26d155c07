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
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Whole elections are tested in package cluster. These tests are of the parts that their safety rests on.

func voters(epochs ...int) (list []instance) {
	for _, epoch := range epochs {
		list = append(list, instance{vigil.ID(fmt.Sprint("n", epoch)), uint64(epoch)})
	}
	return list
}

func positions(mask int) bitset { return bitset{byte(mask)} }

// Voters that have left vote on neither side, and each side may know of different leaves.
func TestTwoSidesNeverBothHaveAQuorum(t *testing.T) {
	const size = 5
	const all = 1<<size - 1
	for tieBreaker := range uint64(size) {
		set := newVoterSet(voters(1, 2, 3, 4, 5), tieBreaker+1)
		for choice := range 1 << (3 * size) {
			side, leftHere, leftThere := choice&all, choice>>size&all, choice>>(2*size)
			running := all &^ (leftHere | leftThere)
			here := set.hasQuorum(positions(side&running), positions(leftHere))
			there := set.hasQuorum(positions(running&^side), positions(leftThere))
			if here && there {
				t.Fatalf("side %05b, with leaves %05b and %05b", side, leftHere, leftThere)
			}
			if leftHere == leftThere && running != 0 && !here && !there {
				t.Fatalf("neither side of %05b has a quorum, with leaves %05b", side, leftHere)
			}
		}
	}
}

func TestAJointSetNeedsAMajorityOfTheOldVotersAndOfTheNew(t *testing.T) {
	old := newVoterSet(voters(1, 2, 3), 1)
	joint, differs := old.towards(voters(3, 4, 5), 3)
	require.True(t, differs)
	assert.False(t, joint.hasQuorum(positions(0b00111), nil))
	assert.False(t, joint.hasQuorum(positions(0b11100), nil))
	assert.True(t, joint.hasQuorum(positions(0b01110), nil))
	assert.Equal(t, newVoterSet(voters(3, 4, 5), 3), joint.settled())

	_, differs = old.towards(voters(3, 2, 1), 1)
	assert.False(t, differs)
}

func TestAListIsReadBackWhateverCameBefore(t *testing.T) {
	lists := rapid.Map(rapid.SliceOfDistinct(rapid.IntRange(1, 30), rapid.ID), func(epochs []int) []instance { return voters(epochs...) })
	proptest.Check(t, 300, func(t *rapid.T) {
		previous, list := lists.Draw(t, "previous"), lists.Draw(t, "list")
		before := slices.Clone(previous)
		r := wire.NewReader(appendList(nil, list, previous))
		require.True(t, slices.Equal(list, readList(&r, previous)) && r.OK())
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
	g := gossip{
		id: lineageID{7, 1},
		decree: decree{
			stamp: stamp{term{2, 1}, 3}, leader: voters(1)[0], office: acting, lease: time.Microsecond,
			voters: voterSet{list: voters(1, 3), established: 1, retiring: bitset{}, tieBreaker: 1, newTieBreaker: 1},
		},
		acks: positions(0b11), left: bitset{}, gone: positions(0b10), doubted: true,
		campaign: campaign{term{3, 3}, "n3", positions(0b10)},
	}
	assert.Equal(t, golden(t), g.append(nil, voters(1, 2)))
	r := wire.NewReader(golden(t))
	assert.Equal(t, g, readGossip(&r, voters(1, 2)))
	assert.True(t, r.OK())
}

func FuzzAnyMessageKeepsTheInvariants(f *testing.F) {
	f.Add(append(term{3, 3}.append(nil), append([]byte{1}, golden(f)...)...), true)
	f.Fuzz(func(t *testing.T, message []byte, trusted bool) {
		cfg := vigiltest.NewNetwork(1).Config("n1")
		node, err := engine.New(cfg, engine.Protocol{Name: "test", Interval: time.Second, Timeout: 2 * time.Second})
		require.NoError(t, err)
		node.Port().Epoch = 1
		e := New(node.Port(), leadership.New(cfg.Clock), Options{IsOwnSeed: func() bool { return true }})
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
			require.False(t, e.promised.after(e.highest))
			require.LessOrEqual(t, len(e.lineages), maxLineages)
			require.True(t, e.tenure == nil || e.tenure.stamp == e.current.decree.stamp)
		}
	})
}

package broadcast

import (
	"encoding/hex"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/vigiltest"
)

// Whole clusters are tested in package cluster.

type node struct {
	*Broadcaster
	got []Message
}

func newNode(t testing.TB, id vigil.ID, epoch uint64) *node {
	e, err := engine.New(vigiltest.NewNetwork(1).Config(id), engine.Protocol{Name: "test", Interval: time.Second, Timeout: 2 * time.Second})
	require.NoError(t, err)
	e.Port().Epoch = epoch
	n := new(node)
	n.Broadcaster = New(e.Port(), 0, func(m Message) { n.got = append(n.got, m) })
	n.Joined(mono.Start)
	return n
}

// sharedClock is the Clock of nodes that all read the same time.
type sharedClock struct{}

func (sharedClock) Reading(now mono.Time) uint64 { return uint64(now) }
func (sharedClock) TimeOf(now mono.Time, reading uint64) mono.Time {
	return min(now, mono.Time(reading&math.MaxInt64))
}

func at(d time.Duration) mono.Time { return mono.Start.Add(d) }

// link returns a function that exchanges batches between two nodes until neither has more to say.
func link(t *testing.T, a, b *node) (exchange func(now mono.Time)) {
	atA, atB := a.AddPeer(sharedClock{}), b.AddPeer(sharedClock{})
	return func(now mono.Time) {
		for atA.HasUnsent() || atB.HasUnsent() {
			batch := a.Append(now, nil, atA)
			require.Less(t, len(batch), batchBudget+100)
			require.True(t, b.Receive(now, atB, batch))
			require.True(t, a.Receive(now, atA, b.Append(now, nil, atB)))
		}
	}
}

func TestAGapThatAnotherNeighbourFillsIsNoMiss(t *testing.T) {
	sender, forgetful, behind := newNode(t, "sender", 1), newNode(t, "forgetful", 2), newNode(t, "behind", 3)
	require.NoError(t, sender.Send(at(time.Second), []byte("old")))
	link(t, sender, forgetful)(at(time.Second))
	now := at(time.Minute)
	forgetful.Tick(now)

	link(t, forgetful, behind)(now)
	behind.Tick(now.Add(time.Second))
	link(t, sender, behind)(now.Add(time.Second))
	behind.Tick(now.Add(time.Minute))
	assert.Equal(t, []Message{{From: "sender", Payload: []byte("old")}}, behind.got)
}

func TestTheBacklogsAreBoundedAndEverythingIsForgottenInTheEnd(t *testing.T) {
	relay := newNode(t, "relay", 100)
	for epoch := range uint64(9) {
		sender := newNode(t, "sender", epoch+1)
		for sender.Send(mono.Start, make([]byte, MaxPayload)) == nil {
			sender.got = nil
		}
		link(t, sender, relay)(mono.Start)
		relay.RemovePeer(relay.peers[0])
		relay.got = nil
		assert.LessOrEqual(t, relay.bytes, maxBacklog)
	}
	assert.Greater(t, relay.bytes, maxBacklog-2*MaxPayload)

	for relay.Deadline() != mono.Never {
		relay.Tick(relay.Deadline())
	}
	assert.Zero(t, relay.bytes)
	assert.Equal(t, []*senderLog{relay.own}, relay.logs)
}

// The introduction of a node that has sent two messages, an offer of the second, and that message in two parts.
// The second part is in a batch of its own, which begins with its time.
const goldenRecords = `01 0b 0161 0000000000000001 02   02 02 a01f
	03 0d 0161 0000000000000001 01 e807   04 0f 0161 0000000000000001 01 00 03 6865   06 08 0000000077359400   05 01 79`

func golden(t testing.TB) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(goldenRecords), ""))
	require.NoError(t, err)
	return b
}

func TestTheBytesOfTheRecordsArePinned(t *testing.T) {
	b := newNode(t, "b", 2)
	require.True(t, b.Receive(mono.Start, b.AddPeer(sharedClock{}), golden(t)))
	assert.Equal(t, []Message{{From: "a", Payload: []byte("hey")}}, b.got)

	a, now := newNode(t, "a", 1), at(2*time.Second)
	require.NoError(t, a.Send(at(time.Second), nil))
	require.NoError(t, a.Send(now, []byte("hey")))
	peer := a.AddPeer(sharedClock{})
	peer.horizon = now
	peer.review(a.own)
	written := a.appendNext(now, a.appendIntroduction(now, nil), peer, a.own, 2)
	*peer.cursors[a.own] = cursor{next: 1}
	written = a.appendNext(now, written, peer, a.own, 2)
	peer.introduced, peer.peerIntroduced, peer.queue = true, true, nil
	assert.Equal(t, golden(t), a.Append(now, written, peer))
}

func FuzzAnyRecordsKeepTheAccountsRight(f *testing.F) {
	f.Add(golden(f))
	f.Fuzz(func(t *testing.T, records []byte) {
		b := newNode(t, "b", 2)
		peer := b.AddPeer(sharedClock{})
		for _, now := range []mono.Time{at(time.Second), at(10 * time.Second), at(time.Minute), at(time.Hour)} {
			require.NoError(t, b.Send(now, []byte("own")))
			b.Receive(now, peer, records)
			b.Tick(now)
			for peer.HasUnsent() {
				b.Append(now, nil, peer)
			}

			held := 0
			for _, s := range b.logs {
				for _, message := range s.backlog {
					held += message.cost()
				}
			}
			require.Equal(t, held, b.bytes)
			require.Greater(t, b.Deadline(), now)
		}
	})
}

func TestAMessageIsKeptWhileASlowNeighbourStillNeedsIt(t *testing.T) {
	sender, slow := newNode(t, "sender", 1), newNode(t, "slow", 2)
	exchange := link(t, sender, slow)
	exchange(mono.Start)
	require.NoError(t, sender.Send(at(time.Second), []byte("late")))

	now := at(3 * sender.keep)
	sender.Tick(now)
	exchange(now)
	assert.Equal(t, []Message{{From: "sender", Payload: []byte("late")}}, slow.got)
}

func TestOfSeveralOffersTheOneThatSkipsLeastIsTaken(t *testing.T) {
	sender, relay, behind := newNode(t, "sender", 1), newNode(t, "relay", 2), newNode(t, "behind", 3)
	toRelay := link(t, sender, relay)
	require.NoError(t, sender.Send(at(time.Second), []byte("lost")))
	toRelay(at(time.Second))
	require.NoError(t, sender.Send(at(2*time.Second), []byte("at the relay only")))
	toRelay(at(time.Minute)) // the relay keeps it from now on, and the sender needs it no longer

	now := at(time.Minute + time.Second)
	sender.Tick(now)
	relay.Tick(now)
	fromSender, fromRelay := link(t, sender, behind), link(t, relay, behind)
	fromSender(now)
	fromRelay(now)
	now = now.Add(5 * time.Second)
	behind.Tick(now)
	fromRelay(now)
	assert.Equal(t, []Message{{From: "sender", Missed: true}, {From: "sender", Payload: []byte("at the relay only")}}, behind.got)
}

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

// offered gives a node a neighbour's offer of a log of epoch 1, whose last dropped message was sent at the given time.
func (n *node) offered(now mono.Time, p *Peer, first uint64, lastDropped mono.Time) {
	n.takeOffer(now, p, n.logOf(now, "sender", 1), offer{first, lastDropped})
}

var missed = Message{From: "sender", Missed: true}

func TestAnOfferedMessageIsKeptUntilTheNeighbourTakesIt(t *testing.T) {
	sender, behind := newNode(t, "sender", 1), newNode(t, "behind", 2)
	require.NoError(t, sender.Send(at(time.Second), []byte("lost")))
	require.NoError(t, sender.Send(at(10*time.Second), []byte("offered")))
	now := at(25 * time.Second)
	sender.Tick(now)
	exchange := link(t, sender, behind)
	exchange(now)

	now = now.Add(5 * time.Second)
	sender.Tick(now)
	behind.Tick(now)
	exchange(now)
	assert.Equal(t, []Message{missed, {From: "sender", Payload: []byte("offered")}}, behind.got)
}

func TestOneMissedCoversWhatWasSentBeforeItAndNothingLater(t *testing.T) {
	b := newNode(t, "b", 2)
	released := b.AddPeer(sharedClock{})
	b.offered(at(time.Minute), released, 10, at(30*time.Second))
	b.Tick(at(65 * time.Second))
	b.offered(at(65*time.Second), released, 15, at(35*time.Second))
	assert.EqualValues(t, 15, b.byEpoch[1].next(), "without another wait")
	assert.Equal(t, []Message{missed}, b.got)

	b.offered(at(time.Hour), released, 20, at(66*time.Second))
	b.Tick(at(2 * time.Hour))
	assert.Equal(t, []Message{missed, missed}, b.got)

	b.Suspended(time.Minute)
	b.offered(at(2*time.Hour), released, 25, at(2*time.Hour-30*time.Second))
	b.Tick(at(3 * time.Hour))
	assert.Equal(t, []Message{missed, missed, missed}, b.got, "it was sent while this node's clock stood still")
}

func TestOnceALogIsBeingDeliveredNoAgeExcusesAGap(t *testing.T) {
	b, now, longAgo := newNode(t, "b", 2), at(time.Second), at(-time.Minute)
	s := b.logOf(now, "sender", 1)
	b.accept(now, s, entry{payload: []byte("seems new"), sentAt: now})
	b.accept(now, s, entry{payload: []byte("seems old"), sentAt: longAgo})
	b.offered(now, b.AddPeer(sharedClock{}), 5, longAgo)
	b.Tick(at(time.Minute))
	require.Len(t, b.got, 3)
	assert.Equal(t, missed, b.got[2])
}

func TestAGapThatIsBeingFilledSlowlyIsNotGivenUp(t *testing.T) {
	b := newNode(t, "b", 2)
	b.offered(at(time.Second), b.AddPeer(sharedClock{}), 5, at(time.Second))
	for i := range time.Duration(5) {
		now := at((i + 1) * 3 * time.Second)
		b.Tick(now)
		b.accept(now, b.byEpoch[1], entry{sentAt: at(time.Second)})
	}
	assert.NotContains(t, b.got, missed)
}

func TestAReceiptIsConfirmedOnlyOnceTheLogIsComplete(t *testing.T) {
	sender, b := newNode(t, "sender", 1), newNode(t, "b", 2)
	assert.Empty(t, sender.Receipt())
	now := at(time.Second)
	require.NoError(t, sender.Send(now, []byte("last")))
	b.port.Set(vigil.Member{ID: "sender", Epoch: 1, Status: vigil.Trusted})
	assert.False(t, b.Confirms(now, sender.Receipt()))

	now = at(10 * time.Second)
	b.Tick(now)
	assert.Empty(t, b.got, "while its sender is there, the message may yet come")
	link(t, sender, b)(now)
	assert.True(t, b.Confirms(now, sender.Receipt()))
}

func TestFullBacklogsDropWhatEveryNeighbourHasBeforeWhatOneNeeds(t *testing.T) {
	relay, slow := newNode(t, "relay", 1), newNode(t, "slow", 2)
	relay.capacity = 10 * MaxPayload
	toSlow := link(t, relay, slow)
	now := at(time.Second)
	toSlow(now)
	add := func(epoch uint64, count int) *senderLog {
		s := relay.logOf(now, "sender", epoch)
		for range count {
			relay.accept(now, s, entry{payload: make([]byte, MaxPayload), sentAt: now})
		}
		return s
	}
	add(1, 2) // the relay's own
	add(3, 3)
	alreadyThere := add(4, 4)
	relay.peers[0].cursor(alreadyThere).next = 4
	add(5, 3)
	toSlow(now)
	assert.Len(t, slow.got, 8)

	add(1, 1)
	add(6, 20)
	assert.LessOrEqual(t, relay.bytes, relay.capacity)
	assert.Len(t, relay.own.backlog, 3)
}

func TestANodeThatWasRevertedUsesNoNumberTwice(t *testing.T) {
	before, reverted, b := newNode(t, "sender", 1), newNode(t, "sender", 1), newNode(t, "b", 2)
	now := at(time.Second)
	require.NoError(t, before.Send(now, []byte("first")))
	link(t, before, b)(now)
	now = at(time.Minute)
	b.Tick(now)
	b.RemovePeer(b.peers[0])

	atSender, atB := reverted.AddPeer(sharedClock{}), b.AddPeer(sharedClock{})
	require.True(t, reverted.Receive(now, atSender, b.Append(now, nil, atB)))
	require.NoError(t, reverted.Send(now, []byte("second")))
	require.True(t, b.Receive(now, atB, reverted.Append(now, nil, atSender)))
	assert.Equal(t, []Message{{From: "sender", Payload: []byte("first")}, {From: "sender", Payload: []byte("second")}}, b.got)
}

func TestANeighbourThatTakesNothingPinsNoMessageForEver(t *testing.T) {
	sender, stuck := newNode(t, "sender", 1), newNode(t, "stuck", 2)
	link(t, sender, stuck)(mono.Start)
	require.NoError(t, sender.Send(mono.Start, []byte("never taken")))
	sender.Tick(at(slowLives * sender.keep))
	assert.Zero(t, sender.bytes)
}

func TestAMessageBeyondAGapIsNotTakenForTheNext(t *testing.T) {
	sender, b, now := newNode(t, "sender", 1), newNode(t, "b", 2), at(time.Second)
	exchange := link(t, sender, b)
	require.NoError(t, sender.Send(now, []byte("skipped")))
	require.NoError(t, sender.Send(now, []byte("second")))
	sender.peers[0].cursor(sender.own).next = 1 // as if b had said so, and had then forgotten the log
	exchange(now)
	assert.Empty(t, b.got)

	now = at(6 * time.Second)
	b.Tick(now)
	exchange(now)
	assert.Equal(t, []Message{missed, {From: "sender", Payload: []byte("second")}}, b.got)
}

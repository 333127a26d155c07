package cluster_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// missed stands for a notice in an inbox.
const missed = -1

// inbox holds the numbers of the messages that a node got, by sender.
type inbox map[vigil.ID][]int

// numbered returns a payload of at least four bytes whose every byte follows from its number.
func numbered(number, size int) []byte {
	payload := binary.BigEndian.AppendUint32(nil, uint32(number))
	for i := len(payload); i < size; i++ {
		payload = append(payload, byte(number+i/7))
	}
	return payload
}

func (f *fleet) listen(id vigil.ID) inbox {
	got := inbox{}
	f.Node(id).OnMessage(func(m cluster.Message) {
		number := missed
		if !m.Missed {
			number = int(binary.BigEndian.Uint32(m.Payload))
			require.True(f.t, bytes.Equal(numbered(number, len(m.Payload)), m.Payload), "message %d is damaged", number)
			clear(m.Payload) // it is this subscriber's own
		}
		got[m.From] = append(got[m.From], number)
	})
	return got
}

func (f *fleet) listenAll() map[vigil.ID]inbox {
	all := map[vigil.ID]inbox{}
	for _, id := range f.Running() {
		all[id] = f.listen(id)
	}
	return all
}

func (f *fleet) send(id vigil.ID, number, size int) {
	f.t.Helper()
	require.NoError(f.t, f.Node(id).Broadcast(numbered(number, size)))
}

func upTo(n int) []int {
	numbers := make([]int, n)
	for i := range numbers {
		numbers[i] = i
	}
	return numbers
}

func TestEveryMessageArrivesOnceAndInOrderThroughLossAndChangingNeighbours(t *testing.T) {
	f := ledFleet(t, 16)
	inboxes := f.listenAll()
	f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 10 * ms, Loss: 0.3, Duplicate: 0.1})
	const count = 200
	for i := range count {
		f.send("n0", i, 100)
		f.send("n1", i, []int{4, 900, 5000, 4, cluster.MaxPayload}[i%23%5])
		if i%40 == 20 {
			f.Crash(ids(10, 16)[i/40])
			f.Start(vigil.ID(fmt.Sprint("new", i)))
		}
		f.Run(100 * ms)
	}
	took, _ := f.RunUntil(2*minute, func() bool { return len(inboxes["n9"]["n1"]) == count })
	t.Logf("n9 had all %v after the last was sent", took)
	f.Run(20 * second)
	for _, id := range ids(0, 10) {
		assert.Equal(t, inbox{"n0": upTo(count), "n1": upTo(count)}, inboxes[id], "at %s", id)
	}
}

func TestANewcomerGetsOnlyWhatIsSentAfterItJoined(t *testing.T) {
	for _, wait := range []time.Duration{second, 10 * second, 5 * minute} {
		f := ledFleet(t, 6)
		f.send("n1", 0, 4)
		f.Run(wait)
		f.Start("late")
		got := f.listen("late")
		f.RunUntil(second, func() bool { return f.Node("n1").Status("late") == vigil.Trusted })
		f.send("n1", 1, 4)
		f.send("n2", 0, 4)
		f.Run(minute)
		assert.Equal(t, inbox{"n1": {1}, "n2": {0}}, got, "after %v", wait)
	}
}

func TestANodeCatchesUpAfterAShortAbsenceAndIsToldOnceAfterALongOne(t *testing.T) {
	f := ledFleet(t, 6)
	got := f.listen("n5")
	f.Freeze("n5", 14*second)
	f.send("n1", 0, 4)
	f.Run(20 * second)
	f.Partition([]vigil.ID{"n5"})
	f.send("n1", 1, 4)
	f.Run(15 * second)
	f.Heal()
	f.Run(10 * second)
	require.Equal(t, inbox{"n1": {0, 1}}, got)

	f.Partition([]vigil.ID{"n5"})
	f.send("n1", 2, 4)
	f.send("n1", 3, 4)
	f.send("n2", 0, 4)
	f.Run(2 * minute)
	f.Heal()
	f.Run(15 * second)
	require.Equal(t, inbox{"n1": {0, 1, missed}, "n2": {missed}}, got, "without waiting for a later message")
	f.send("n1", 4, 4)
	f.Run(time.Hour)
	assert.Equal(t, inbox{"n1": {0, 1, missed, 4}, "n2": {missed}}, got)
}

func TestARestartedSenderStartsAfresh(t *testing.T) {
	f := ledFleet(t, 4)
	got := f.listen("n0")
	for i := range 3 {
		f.send("n3", i, 4)
		f.Run(second)
		f.Start("n3")
		f.Run(second)
	}
	assert.Equal(t, inbox{"n3": upTo(3)}, got)
}

func TestAFullBacklogIsAnErrorUntilMessagesExpire(t *testing.T) {
	f := ledFleet(t, 2)
	got := f.listen("n1")
	node := f.Node("n0")
	assert.ErrorContains(t, node.Broadcast(make([]byte, cluster.MaxPayload+1)), "at most 65536")

	sent := 0
	for node.Broadcast(numbered(sent, cluster.MaxPayload)) == nil {
		sent++
	}
	assert.Equal(t, 127, sent)
	assert.ErrorContains(t, node.Broadcast(numbered(sent, cluster.MaxPayload)), "the backlog is full: a node can broadcast 8 MiB in 31s")
	f.Run(32 * second)
	f.send("n0", sent, cluster.MaxPayload)
	f.Run(second)
	assert.Equal(t, inbox{"n0": upTo(sent + 1)}, got)

	f.Stop("n0")
	assert.ErrorIs(t, node.Broadcast(nil), vigil.ErrClosed)
}

func TestAnEmptyMessageIsDelivered(t *testing.T) {
	f := ledFleet(t, 2)
	var got []cluster.Message
	f.Node("n1").OnMessage(func(m cluster.Message) { got = append(got, m) })
	require.NoError(t, f.Node("n0").Broadcast(nil))
	f.Run(second)
	require.Len(t, got, 1)
	assert.Empty(t, got[0].Payload)
	assert.False(t, got[0].Missed)
}

func TestAFloodOfMessagesDelaysNoVerdict(t *testing.T) {
	f := ledFleet(t, 8)
	for i := range 60 {
		f.send("n1", i, cluster.MaxPayload)
	}
	f.Run(100 * ms)
	f.Crash("n0")
	f.awaitLeader(2500 * ms)
}

func TestASlowSubscriberHoldsUpNobodyAndIsToldWhatItMissed(t *testing.T) {
	skipIfShort(t)
	synctest.Test(t, func(t *testing.T) {
		f := newFleet(t, vigiltest.NewBubbleNetwork(1), 1)
		f.StartAll(0)
		prompt := f.listen("n0")
		release := make(chan struct{})
		var slow []int
		f.Node("n0").OnMessage(func(m cluster.Message) {
			<-release
			if m.Missed {
				slow = append(slow, missed)
			} else {
				slow = append(slow, int(binary.BigEndian.Uint32(m.Payload)))
			}
		})
		const count = 515 // the subscriber holds the first, and 511 more fit in its 32 MiB
		for i := range count {
			f.send("n0", i, cluster.MaxPayload)
			f.Run(second)
		}
		close(release)
		synctest.Wait()
		assert.Equal(t, inbox{"n0": upTo(count)}, prompt)
		assert.Equal(t, []int{0, missed, 512, 513, 514}, slow)
	})
}

// steadySender broadcasts numbered messages at a fixed pace.
type steadySender struct {
	sentAt  []time.Duration // by number
	stopped bool
}

func (f *fleet) sendSteadily(id vigil.ID, every time.Duration, size int) *steadySender {
	s := new(steadySender)
	var sendNext func()
	sendNext = func() {
		if !s.stopped {
			f.send(id, len(s.sentAt), size)
			s.sentAt = append(s.sentAt, f.Now())
			f.Host(id).AfterFunc(every, sendNext)
		}
	}
	sendNext()
	return s
}

// since returns the number of the first message that was sent at or after an instant.
func (s *steadySender) since(at time.Duration) int {
	number, _ := slices.BinarySearch(s.sentAt, at)
	return number
}

func (f *fleet) stopSending(senders ...*steadySender) {
	for _, s := range senders {
		s.stopped = true
	}
	f.Run(8 * second)
}

func TestAfterALongAbsenceANodeIsToldOnceAndThenGetsAllOfASteadySender(t *testing.T) {
	for _, c := range []struct{ away, every time.Duration }{{40 * second, second}, {40 * second, 20 * ms}, {6 * minute, 200 * ms}} {
		f := ledFleet(t, 3)
		got := f.listen("n2")
		sender := f.sendSteadily("n1", c.every, 4)
		f.Run(second + c.every/2)
		f.Partition([]vigil.ID{"n2"})
		f.Run(c.away)
		f.Heal()
		healed := len(sender.sentAt)
		f.Run(15 * second)
		f.stopSending(sender)

		after := got["n1"][slices.Index(got["n1"], missed)+1:]
		require.NotEmpty(t, after, "%+v", c)
		assert.LessOrEqual(t, after[0], healed)
		assert.Equal(t, upTo(len(sender.sentAt))[after[0]:], after, "%+v", c)
	}
}

func TestANewcomerGetsNothingOldFromANeighbourThatIsCatchingUp(t *testing.T) {
	for name, away := range map[string]func(*fleet){
		"cut off": func(f *fleet) { f.Partition([]vigil.ID{"n0"}) },
		"paused":  func(f *fleet) { f.Freeze("n0", 10*second) },
	} {
		for _, early := range []time.Duration{0, 300 * ms} {
			f := ledFleet(t, 2)
			sender := f.sendSteadily("n1", second, 4)
			f.Run(3500 * ms)
			away(f)
			f.Run(10*second - early)
			f.Partition([]vigil.ID{"n0", "late"})
			f.Start("late")
			got, first := f.listen("late"), len(sender.sentAt)
			f.Cut("late", "n1")
			f.Run(early)
			f.Partition()
			f.Run(10 * second)
			f.stopSending(sender)
			assert.Equal(t, inbox{"n1": upTo(len(sender.sentAt))[first:]}, got, "%s, %v early", name, early)
		}
	}
}

func TestAMessageJustBeforeCloseArrivesOrIsReportedMissed(t *testing.T) {
	outcomes := map[int]int{}
	for seed := range uint64(12) {
		f := startFleet(newFleet(t, vigiltest.NewNetwork(seed), 8))
		inboxes := f.listenAll()
		f.send("n7", 0, 50)
		f.Stop("n7")
		f.Run(10 * second)
		for _, id := range f.Running() {
			require.Len(t, inboxes[id]["n7"], 1, "seed %d, at %s", seed, id)
			outcomes[inboxes[id]["n7"][0]]++
		}
	}
	assert.Len(t, outcomes, 2, "both should have been tried")
}

func TestTheLastMessagesOfNodesThatShutDownTogetherReachEveryMemberThatStays(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := startFleet(newFleet(t, vigiltest.NewBubbleNetwork(1), 10))
		inboxes := f.listenAll()
		f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 5 * ms, Loss: 0.1})
		leaving := ids(2, 10)
		results := make(chan error, len(leaving))
		for _, id := range leaving {
			f.send(id, 0, 50)
			f.send(id, 1, 20_000)
			node := f.Node(id)
			go func() { results <- node.Shutdown(t.Context()) }()
		}
		_, done := f.RunUntil(10*second, func() bool { return len(results) == len(leaving) })
		require.True(t, done)
		for _, id := range leaving {
			assert.NoError(t, <-results)
			assert.Equal(t, upTo(2), inboxes["n0"][id], "from %s", id)
			assert.Equal(t, upTo(2), inboxes["n1"][id], "from %s", id)
		}
	})
}

func TestThroughAnyFaultsEveryGapIsNoticedAndEveryLaterMessageArrives(t *testing.T) {
	kinds := []vigiltest.FaultKind{
		vigiltest.FaultCut, vigiltest.FaultCutOneWay, vigiltest.FaultPartition, vigiltest.FaultHeal, vigiltest.FaultFreeze,
	}
	proptest.Check(t, 12, func(t *rapid.T) {
		size := rapid.IntRange(2, 6).Draw(t, "nodes")
		net := vigiltest.NewNetwork(uint64(rapid.Uint16().Draw(t, "seed")))
		if rapid.Bool().Draw(t, "evidence") {
			net.GiveEvidence()
		}
		f := startFleet(newFleet(t, net, size))
		inboxes, startedAt := f.listenAll(), map[vigil.ID]time.Duration{}
		f.SetChannel(vigiltest.Channel{Delay: ms, Jitter: 20 * ms, Loss: rapid.SampledFrom([]float64{0, 0.3}).Draw(t, "loss")})
		senders := map[vigil.ID]*steadySender{
			"n0": f.sendSteadily("n0", rapid.SampledFrom([]time.Duration{second, 150 * ms}).Draw(t, "pace"), 4),
			"n1": f.sendSteadily("n1", 1300*ms, rapid.SampledFrom([]int{4, 12_000}).Draw(t, "size")),
		}
		addNewcomer := func(id vigil.ID) {
			f.Start(id)
			inboxes[id], startedAt[id] = f.listen(id), f.Now()
		}

		f.Apply(vigiltest.Faults(f.Topology, vigiltest.Chaos{Kinds: kinds, MaxFaults: 6}).Draw(t, "faults")...)
		addNewcomer("amid")
		f.Partition([]vigil.ID{rapid.SampledFrom(f.Running()).Draw(t, "absentee")})
		f.Run(rapid.SampledFrom([]time.Duration{45 * second, 10 * second, 0, 100 * second}).Draw(t, "outage"))
		f.Heal()
		addNewcomer("at the heal")
		f.Run(30 * second)
		f.SetChannel(vigiltest.LAN())
		calm := f.Now()
		f.Run(15 * second)
		f.stopSending(senders["n0"], senders["n1"])

		for id, got := range inboxes {
			for from, sender := range senders {
				numbers := got[from]
				later := upTo(len(sender.sentAt))[sender.since(calm):]
				require.GreaterOrEqual(t, len(numbers), len(later), "%s got %v from %s", id, numbers, from)
				require.Equal(t, later, numbers[len(numbers)-len(later):], "at %s, from %s", id, from)

				// A newcomer may start anywhere after it did, to within the slack of an age.
				next, excused := sender.since(startedAt[id]-timeout), startedAt[id] > 0
				for _, number := range numbers {
					if number == missed {
						excused = true
						continue
					}
					require.True(t, number == next || (excused && number > next), "%s got %v from %s, and not %d", id, numbers, from, next)
					next, excused = number+1, false
				}
			}
		}
	})
}

func TestANodeWhoseClockStoodStillIsToldWhatItMissed(t *testing.T) {
	f := ledFleet(t, 3)
	got := f.listen("n2")
	f.Suspend("n2", 5*minute)
	f.Run(10 * second)
	f.send("n0", 0, 4)
	f.Run(6 * minute)
	assert.Equal(t, inbox{"n0": {missed}}, got)
}

func TestANodeThatWakesAfterAnHourRepeatsNoMessage(t *testing.T) {
	f := ledFleet(t, 3)
	got := f.listen("n0")
	f.send("n1", 0, 4)
	f.Run(second)
	f.Stop("n1")
	f.Start("n1")
	f.Suspend("n2", time.Hour)
	f.Run(time.Hour + minute)
	require.NotEmpty(t, got["n1"])
	assert.Equal(t, 0, got["n1"][0])
	assert.NotContains(t, got["n1"][1:], 0)
}

func TestRestartsDoNotKeepADeadSendersStreamAlive(t *testing.T) {
	f := ledFleet(t, 3)
	got := f.listen("n0")
	f.send("n1", 0, 4)
	f.Run(second)
	for i := range 20 {
		id := ids(1, 3)[i%2]
		f.Stop(id)
		f.Start(id)
		f.Run(3 * minute)
	}
	assert.Equal(t, inbox{"n1": {0}}, got)
}

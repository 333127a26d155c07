package membership

import (
	"context"
	"encoding/hex"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

func joinedFleet(t *testing.T, net *vigiltest.Network, size int) spiedFleet {
	f := newSpiedFleet(t, net, vigiltest.Nodes(size), Options{Join: &vigil.Join{Seeds: []vigil.Addr{"n0"}}})
	f.StartAll(time.Second)
	f.Run(6 * time.Second)
	require.NoError(t, f.Exact())
	return f
}

// depart starts a node's departure, and returns a function that reports whether it is over.
func (f spiedFleet) depart(id vigil.ID) (over func() bool) {
	var done chan struct{}
	d := f.Node(id)
	d.Do(func(now mono.Time) { done = d.machine.depart(now) })
	return func() bool { return isClosed(done) }
}

func TestEveryLeaveOfAScaleInReachesThoseThatStay(t *testing.T) {
	for _, c := range []struct {
		size, staying int
		gap           time.Duration
		loss          float64
	}{
		{30, 3, time.Millisecond, 0},
		{24, 4, 5 * time.Millisecond, 0},
		{30, 1, 0, 0.05},
	} {
		for seed := range uint64(3) {
			f := joinedFleet(t, vigiltest.NewNetwork(seed), c.size)
			f.SetChannel(vigiltest.Channel{Delay: time.Millisecond, Jitter: time.Millisecond, Loss: c.loss})
			leaving := f.Topology.Nodes[c.staying:]
			for _, id := range leaving {
				f.Stop(id)
				f.Run(c.gap)
			}
			f.Run(5 * time.Second)
			for _, id := range f.Running() {
				assert.Zero(t, f.Node(id).Stats().Suspicions, "%+v", c)
				for _, gone := range leaving {
					require.Equal(t, vigil.Left, f.Node(id).Status(gone), "%+v: %s at %s", c, gone, id)
					require.Equal(t, "from "+string(gone), f.spies[id].lastWords[gone])
				}
			}
		}
	}
}

func TestALeaveThatOvertakesTheTablesIsTaken(t *testing.T) {
	f := newSpiedFleet(t, vigiltest.NewNetwork(1), vigiltest.Line(3), Options{})
	f.Start("n1")
	leaver := f.Start("n2")
	f.Run(time.Second)
	announcement := leaver.machine.appendAnnouncement([]byte("last word"))
	f.Crash("n2")

	late := f.Start("n0")
	late.Do(func(now mono.Time) { late.machine.Receive(now, "n2", announcement) })
	assert.Equal(t, "last word", f.spies["n0"].lastWords["n2"])
	f.Run(5 * time.Second)
	assert.Equal(t, vigil.Unknown, late.Status("n2"), "n1's table still listed it")
	assert.Equal(t, vigil.Left, f.Node("n1").Status("n2"))
	assert.NoError(t, late.machine.checkInvariants())
}

func TestADepartureIsAcknowledgedThroughHeavyLoss(t *testing.T) {
	f := joinedFleet(t, vigiltest.NewNetwork(1), 20)
	f.SetChannel(vigiltest.Channel{Delay: time.Millisecond, Loss: 0.3})
	_, over := f.RunUntil(2*time.Second, f.depart("n7"))
	require.True(t, over)
	assert.Empty(t, f.Node("n7").machine.departure.call.unanswered())
	for id, s := range f.spies {
		assert.Equal(t, id != "n7", s.lastWords["n7"] != "", "at %s", id)
	}
}

func TestADepartureWaitsBrieflyForTheDeadAndNotForThoseThatLeave(t *testing.T) {
	f := joinedFleet(t, vigiltest.NewNetwork(1), 6)
	over := f.depart("n1")
	f.Stop("n2")
	f.depart("n3")
	took, _ := f.RunUntil(time.Minute, over)
	assert.Less(t, took, 10*time.Millisecond)

	f.Crash("n4")
	took, _ = f.RunUntil(time.Minute, f.depart("n5"))
	assert.InDelta(t, 1.05, took.Seconds(), 0.1)
}

func TestANodeThatHasDepartedAdmitsNobodyAndTakesNoCommand(t *testing.T) {
	f := joinedFleet(t, vigiltest.NewNetwork(1), 2)
	f.Crash("n1")
	f.depart("n0")
	f.Start("newcomer")
	f.Run(3 * time.Second)
	assert.Equal(t, vigil.Unknown, f.Node("newcomer").Status("n0"))
	assert.ErrorIs(t, f.Node("n0").SetMeta("x"), vigil.ErrClosed)
}

func TestANodeStaysUntilItsReceiptIsConfirmed(t *testing.T) {
	f := joinedFleet(t, vigiltest.NewNetwork(1), 4)
	f.spies["n1"].receipt, f.spies["n2"].lacking = "all", true
	over := f.depart("n1")
	f.Run(10 * time.Second)
	require.NoError(t, f.Exact())

	f.spies["n2"].lacking = false
	_, done := f.RunUntil(100*time.Millisecond, over)
	assert.True(t, done)
	assert.Equal(t, vigil.Left, f.Node("n2").Status("n1"))
}

func TestANewcomerHearsTheLeaveOfEveryMemberThatItHasLearntOf(t *testing.T) {
	const size = 10
	learnt := 0
	for seed := range uint64(20) {
		net := vigiltest.NewNetwork(seed)
		net.Publish("pods", 0)
		f := newSpiedFleet(t, net, vigiltest.Nodes(size), Options{Join: &vigil.Join{Seeds: []vigil.Addr{"pods"}}})
		f.StartAll(time.Second)
		f.Run(5 * time.Second)
		for i, id := range f.Topology.Nodes[:size] {
			f.depart(id)
			f.Start(vigil.ID(fmt.Sprint("new", i)))
			f.Run(2 * time.Millisecond)
		}
		f.Run(5 * time.Second)

		// The newcomers can pass a leave on, so one of them is enough.
		knew, heard := map[vigil.ID]bool{}, map[vigil.ID]bool{}
		for i := range size {
			s := f.spies[vigil.ID(fmt.Sprint("new", i))]
			for _, old := range f.Topology.Nodes[:size] {
				knew[old] = knew[old] || s.traits[old] != ""
				heard[old] = heard[old] || s.lastWords[old] != ""
			}
		}
		for _, old := range f.Topology.Nodes[:size] {
			if knew[old] {
				learnt++
				assert.True(t, heard[old], "seed %d: %s", seed, old)
			}
		}
	}
	assert.Positive(t, learnt)
}

func TestDepartNamesThoseThatItWaitedForWhenItsContextEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := joinedFleet(t, vigiltest.NewBubbleNetwork(1), 4)
		depart := func(id vigil.ID) error {
			ctx, cancel := context.WithTimeout(t.Context(), 200*time.Millisecond)
			defer cancel()
			d, result := f.Node(id), make(chan error, 1)
			go func() { result <- d.Depart(ctx) }()
			f.Run(300 * time.Millisecond)
			return <-result
		}
		require.NoError(t, depart("n1"))
		f.Crash("n2")
		err := depart("n3")
		assert.ErrorIs(t, err, context.DeadlineExceeded)
		assert.ErrorContains(t, err, "not acknowledged by n2:")
	})
}

func TestTheBytesOfARollCall(t *testing.T) {
	reply := answer{topic: topicLeave, asker: 1, sender: 2, confirmed: true, contacts: []instance{{"c", 3, "x"}}}
	written := reply.append(nil)
	assert.Equal(t, "120101"+"0000000000000001"+"0000000000000002"+"0c"+"0163"+"0000000000000003"+"0178", hex.EncodeToString(written))
	r := wire.NewReader(written[1:])
	assert.Equal(t, reply, readAnswer(&r))

	m := joinedFleet(t, vigiltest.NewNetwork(1), 1).Node("n0").machine
	epoch := fmt.Sprintf("%016x", m.port.Epoch)
	assert.Equal(t, "1102"+"026e30"+epoch+"00"+"70", hex.EncodeToString(m.appendQuestion(topicReceipt, []byte("p"))))
	assert.Equal(t, "10"+"026e30"+epoch+"70", hex.EncodeToString(m.appendAnnouncement([]byte("p"))))
}

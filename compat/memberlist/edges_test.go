package memberlist

import (
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These tests pin unusual calls. Each behaves as in memberlist, or as docs/memberlist.md lists.

func TestJoinAfterLeaveIsAnError(t *testing.T) {
	inBubble(t, func(f *fixture) {
		nodes := f.settled(3)
		require.NoError(f.t, nodes[2].Leave(time.Second))
		time.Sleep(5 * time.Second)
		joined, err := nodes[2].Join([]string{nodes[0].addr()})
		assert.Zero(f.t, joined)
		assert.ErrorContains(f.t, err, "has left")
	})
}

func TestAnEmptyReliableMessageIsNotDelivered(t *testing.T) {
	inBubble(t, func(f *fixture) {
		nodes := f.settled(2)
		require.NoError(f.t, nodes[0].SendReliable(nodes[1].LocalNode(), nil))
		require.NoError(f.t, nodes[0].SendReliable(nodes[1].LocalNode(), []byte("next")))
		time.Sleep(time.Second)
		assert.Equal(f.t, []string{"next"}, nodes[1].received())
	})
}

func TestAfterShutdownWhateverWouldSendIsAnError(t *testing.T) {
	inBubble(t, func(f *fixture) {
		nodes := f.settled(2)
		n, other := nodes[0], nodes[1].LocalNode()
		require.NoError(f.t, n.Shutdown())
		_, errJoin := n.Join([]string{other.Address()})
		_, errPing := n.Ping(other.Name, &net.UDPAddr{IP: other.Addr, Port: int(other.Port)})
		for _, err := range []error{
			errJoin, errPing, n.Leave(0), n.UpdateNode(0), n.SendReliable(other, []byte{1}), n.SendBestEffort(other, []byte{1}),
		} {
			assert.ErrorIs(f.t, err, errShutdown)
		}
		assert.Len(f.t, n.Members(), 2)
	})
}

func TestJoinsErrorHasEachFailure(t *testing.T) {
	inBubble(t, func(f *fixture) {
		_, err := f.start("a").Join([]string{"127.0.0.1:1001", "127.0.0.1:1002"})
		var joined interface{ Unwrap() []error }
		require.ErrorAs(f.t, err, &joined)
		assert.Len(f.t, joined.Unwrap(), 2)
	})
}

func TestAMessageThatFitsNoDatagramIsAnError(t *testing.T) {
	n := startOnSockets(t, "a")
	assert.ErrorContains(t, n.SendBestEffort(n.LocalNode(), make([]byte, 100_000)), "SendReliable")
}

func TestABroadcastIsSentAsItIsNow(t *testing.T) {
	q := TransmitLimitedQueue{RetransmitMult: 5}
	b := &plainBroadcast{text: "old"}
	q.QueueBroadcast(b)
	b.text = "newer"
	assert.Empty(t, q.GetBroadcasts(0, len("old")), "it has outgrown the room")
	assert.Equal(t, [][]byte{[]byte("newer")}, q.GetBroadcasts(0, 100))
}

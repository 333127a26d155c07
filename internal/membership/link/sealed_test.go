package link

import (
	"bytes"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// timestampWrap is the time after which the timestamps of compact heartbeats repeat.
const timestampWrap = time.Duration(1) << 40

func secret(n byte) []byte { return bytes.Repeat([]byte{n}, 32) }

func startKeyed(t *testing.T, cfg vigil.Config) *bareNode {
	var err error
	cfg.Keyring, err = vigil.NewKeyring(secret(1))
	require.NoError(t, err)
	return startBare(t, cfg)
}

// keyedPair is linkedPair with keys.
func keyedPair(t *testing.T) (net *vigiltest.Network, a, b *bareNode) {
	net = vigiltest.NewNetwork(1)
	a, b = startKeyed(t, net.Config("a", "b")), startKeyed(t, net.Config("b"))
	net.Run(3 * time.Second)
	require.Equal(t, Up, a.stateOf("b"))
	return net, a, b
}

// shortPacketsFrom collects the short packets that a node sends from now on.
func shortPacketsFrom(net *vigiltest.Network, id vigil.ID) *[]vigiltest.Packet {
	sent := new([]vigiltest.Packet)
	net.Tap(func(p vigiltest.Packet) {
		if p.From == id && wire.AsShort(p.Bytes) != nil {
			p.Bytes = bytes.Clone(p.Bytes)
			*sent = append(*sent, p)
		}
	})
	return sent
}

// Released nodes send these bytes: never change them.
func TestTheOfferOfShortPacketsAndTheirTextArePinned(t *testing.T) {
	for tail, small := range map[string]bool{"00 01": false, "8004 01": true} {
		h := aHello
		h.smallPackets, h.features = small, featureShort
		body := h.append(nil)
		assert.Equal(t, append(aHello.append(nil), unhex(t, tail)...), body)
		got, ok := parseHello(body)
		assert.True(t, ok)
		assert.Equal(t, h, got)
	}
	text := aHeartbeat.shortText()
	assert.Equal(t, unhex(t, "c5 000002 000003"), text[:])
	assert.Equal(t, aHeartbeat, compactFromShort(aHeartbeat.connID, text))
	assert.Equal(t, wire.Stamps{Sent: 0x112233445566, Echo: 1}, stampsOf(0x1122334455667788, 0x1ffff))
}

func TestANeighbourThatDoesNotOfferShortPacketsGetsNone(t *testing.T) {
	net, _, b := keyedPair(t)
	sent := shortPacketsFrom(net, "b")
	net.Run(10 * time.Second)
	require.Len(t, *sent, 10)

	b.node.Do(func(mono.Time) { b.To("a").peerFeatures = 0 })
	net.Run(10 * time.Second)
	assert.Len(t, *sent, 10)
	assert.Equal(t, Up, b.stateOf("a"))
}

// A counter of short packets would not stop this, because the receiver has seen none of them.
func TestWithheldHeartbeatsKeepNoDeadNodeAliveWhenTheirTimestampsComeRound(t *testing.T) {
	net, a, _ := keyedPair(t)
	withholds := vigiltest.LAN()
	withholds.Shape = func(_ time.Duration, packet []byte) (time.Duration, bool) { return 0, wire.AsShort(packet) != nil }
	net.SetLink("b", "a", withholds)
	recorded := shortPacketsFrom(net, "b")
	net.Run(timestampWrap)
	require.Equal(t, Up, a.stateOf("b"), "its probes are answered")

	net.Tap(nil)
	net.Crash("b")
	require.Greater(t, len(*recorded), 10)
	for _, p := range (*recorded)[:10] {
		net.After(p.At+timestampWrap+ms-net.Now(), func() { net.Inject("b", "a", p.Bytes) })
	}
	net.Run(2 * time.Second)
	assert.Equal(t, Down, a.stateOf("b"))
	assert.Positive(t, a.node.Stats().Dropped.Damaged)
}

func TestAShortPacketCountsOnce(t *testing.T) {
	net, a, _ := keyedPair(t)
	recorded := shortPacketsFrom(net, "b")
	net.Run(time.Second)
	net.Crash("b")
	net.Run(10 * ms)
	before := a.node.Stats().Dropped.Stale
	for range 20 {
		net.Inject("b", "a", (*recorded)[0].Bytes)
		net.Run(100 * ms)
	}
	assert.Equal(t, before+20, a.node.Stats().Dropped.Stale)
	assert.Equal(t, Down, a.stateOf("b"))
}

func TestAShortPacketOfAnUnknownSessionDrawsNoAnswerAndNoWarning(t *testing.T) {
	net, _, _ := keyedPair(t)
	recorded := shortPacketsFrom(net, "b")
	net.Run(time.Second)
	other := startKeyed(t, net.Config("c"))
	net.Inject("b", "c", (*recorded)[0].Bytes)
	net.Run(time.Second)
	stats := other.node.Stats()
	assert.EqualValues(t, 1, stats.Dropped.Stale)
	assert.Zero(t, stats.PacketsSent)
	assert.Empty(t, stats.Problems)
}

func TestARestartedNeighbourIsFoundBeforeTheLinkTimesOut(t *testing.T) {
	net, a, _ := keyedPair(t)
	net.Crash("b")
	startKeyed(t, net.Config("b"))
	net.Run(1500 * ms)
	assert.Equal(t, []Failure{Replaced}, a.failures)
	assert.Equal(t, Up, a.stateOf("b"))
}

func TestRemovingAKeyEndsTheLinksOfThoseWhoStillUseIt(t *testing.T) {
	net, a, _ := keyedPair(t)
	ring := a.node.Config().Keyring
	require.NoError(t, ring.Add(secret(2)))
	require.NoError(t, ring.Use(secret(2)))
	require.NoError(t, ring.Remove(secret(1)))
	heard := a.To("b").liveness.peer
	net.Run(2 * time.Second)
	assert.Equal(t, heard, a.To("b").liveness.peer)
	assert.Equal(t, Down, a.stateOf("b"))
	assert.Positive(t, a.node.Stats().Dropped.Key)
	assert.Zero(t, a.node.Stats().Dropped.Damaged)
}

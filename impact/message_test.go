package impact

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

var golden = map[string]message{
	"01 0102030405060708 000000003b9aca00 0000000000000000 0000000000000002": {kind: query, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), readsHealth: true},
	"04 0102030405060708 000000003b9aca00 ca978112ca1bbdca 1112131415161718": {kind: unhealthyAnswer, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), idHash: wire.Hash("a"), epoch: 0x1112131415161718},
	"05 0102030405060708 000000003b9aca00 ca978112ca1bbdca 1112131415161718": {kind: fellUnhealthy, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), idHash: wire.Hash("a"), epoch: 0x1112131415161718},
	"01 0102030405060708 000000003b9aca00 0000000077359400 0000000000000000": {kind: query, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), lag: 2 * time.Second},
	"01 0102030405060708 000000003b9aca00 0000000000000000 0000000000000001": {kind: query, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), unheard: true},
	"03 0102030405060708 000000003b9aca00 ca978112ca1bbdca 1112131415161718": {kind: leave, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), idHash: wire.Hash("a"), epoch: 0x1112131415161718},
	"02 0102030405060708 000000003b9aca00 ca978112ca1bbdca 1112131415161718": {kind: answer, tag: 0x0102030405060708, timestamp: mono.Start.Add(time.Second), idHash: wire.Hash("a"), epoch: 0x1112131415161718},
	"03 0102030405060708 0000000000000000 ca978112ca1bbdca 1112131415161718": {kind: leave, tag: 0x0102030405060708, idHash: wire.Hash("a"), epoch: 0x1112131415161718},
}

func TestMessagesKeepTheirBytesAndMayGrow(t *testing.T) {
	for text, want := range golden {
		body, err := hex.DecodeString(strings.ReplaceAll(text, " ", ""))
		require.NoError(t, err)
		assert.Equal(t, body, want.append(nil))

		got, ok := parseMessage(append(body, "a later field"...))
		assert.True(t, ok)
		assert.Equal(t, want, got)
		for size := range body {
			_, ok := parseMessage(body[:size])
			assert.False(t, ok, "cut to %d bytes", size)
		}
	}
}

func TestBadPacketsAreCountedByReason(t *testing.T) {
	s := steady(t, TimerBased, twoOfThree())
	envelope := wire.NewEnvelope(protocol.Name, "", nil)
	for machine, d := range map[vigil.ID]vigil.Detector{"p": s.monitor, "a": s.responders["a"]} {
		s.Inject("x", machine, envelope.Wrap(nil, []byte{byte(query), 1}))
		s.Inject("x", machine, envelope.Wrap(nil, []byte{99}))
		s.Inject("x", machine, wire.NewEnvelope(protocol.Name, "other", nil).Wrap(nil, []byte{1}))
		s.Inject("x", machine, pack(answerAs("a", 1, message{})))
		s.Run(time.Millisecond)
		assert.Equal(t, vigil.Drops{Damaged: 1, Version: 1, Foreign: 1, Stale: 1}, d.Stats().Dropped)
	}
}

func TestAResponderIsNoAmplifierAndRemembersFewCallers(t *testing.T) {
	s := steady(t, TimerBased, twoOfThree())
	r := s.responders["a"]
	for i := range 5 * maxCallers {
		s.Inject(vigil.ID(fmt.Sprint("x", i%7)), "a", pack(message{kind: query, tag: uint64(i)}))
	}
	s.Run(time.Second)
	stats := r.Stats()
	assert.Greater(t, stats.PacketsSent, uint64(5*maxCallers))
	assert.LessOrEqual(t, stats.BytesSent, stats.BytesReceived)

	require.NoError(t, r.Close())
	assert.Equal(t, stats.PacketsSent+maxCallers, r.Stats().PacketsSent, "one leave message for each caller that it remembers")
	s.Run(10 * time.Millisecond)
	assert.Equal(t, []string{"a left"}, s.takeEvents(), "the flood did not displace the monitor for good")
}

// FuzzReceive sends a monitor messages that carry a real tag, so that they get past its first check.
func FuzzReceive(f *testing.F) {
	for _, m := range golden {
		f.Add(m.append(nil), true)
		f.Add(m.append(nil), false)
	}
	f.Fuzz(func(t *testing.T, body []byte, timerBased bool) {
		a := MessagePattern
		if timerBased {
			a = TimerBased
		}
		s := newSystem(t, a, twoOfThree())
		s.startMonitor()
		s.Run(1100 * time.Millisecond)
		if m, ok := parseMessage(body); ok && m.kind.known() {
			again, _ := parseMessage(m.append(nil))
			require.Equal(t, m, again)
			m.tag = s.monitor.machine.roster.targets[0].tag
			s.Inject("a", "p", pack(m))
		}
		s.Inject("a", "p", wire.NewEnvelope(protocol.Name, "", nil).Wrap(nil, body))
		s.Run(2 * time.Second)
		require.False(t, slices.ContainsFunc(s.trusts, func(t Trust) bool { return t.Trusted }), "one address is never two nodes")
	})
}

package link

import (
	"encoding/hex"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

var (
	aHello      = hello{flags: flagWanted, epoch: 1, timestamp: 2, echo: 3, cookie: 4, proof: 5, expect: 6, nonce: 7, yourNonce: 8, id: "a", to: "b:1", dialled: "a:1"}
	aDataPacket = dataPacket{flags: flagWanted | flagProbe | flagFragment | flagLast, connID: 1, timestamp: 2, echo: 3, ack: 300, sack: 6, generation: 4, seq: 5, fragment: []byte("xy")}
	aHeartbeat  = compactHeartbeat{wanted: true, ack: 5, connID: 1, timestamp: 2, echo: 3}
)

func unhex(t *testing.T, s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	require.NoError(t, err)
	return b
}

func pinned[P any](t *testing.T, golden string, want P, written []byte, parse func([]byte) (P, bool)) {
	body := unhex(t, golden)
	assert.Equal(t, body, written)
	for _, extension := range []string{"", "\x00\x00a later release's field"} {
		got, ok := parse(append(body[:len(body):len(body)], extension...))
		assert.True(t, ok)
		assert.Equal(t, want, got)
	}
	for n := 1; n < len(body); n++ {
		_, ok := parse(body[:n])
		assert.False(t, ok, "cut to %d bytes", n)
	}
}

// Released nodes send these bytes: never change them.
func TestVersion1IsPinned(t *testing.T) {
	pinned(t, "01 01 0000000000000001 0000000000000002 0000000000000003 0000000000000004 0000000000000005"+
		"0000000000000006 0000000000000007 0000000000000008 0161 03623a31 03613a31", aHello, aHello.append(nil), parseHello)
	pinned(t, "02 35 00000001 0000000000000002 0000000000000003 ac02 06 04 05 027879", aDataPacket, aDataPacket.append(nil), parseData)
	pinned(t, "c5 00000001 000002 000003", aHeartbeat, aHeartbeat.append(nil), parseCompact)
	pinned(t, "03 00000009", 9, appendReset(nil, 9), parseReset)

	assert.Equal(t, []flags{0x02, 0x08, 0x40}, []flags{flagDelayCapped, flagDegraded, flagLeave})
	assert.Equal(t, connID(0x33333332), newConnID(0x11111111_00000000, 0x22222222_00000000))
	assert.Equal(t, connID(0x33333333), newConnID(0x22222222_00000000, 0x11111111_00000000))
	assert.Equal(t, shortTimestamp(0x445566), timestamp(0x1122334455667788).short())
}

func TestTheLongestPacketsFit(t *testing.T) {
	long := strings.Repeat("x", 255)
	h := hello{id: vigil.ID(long), to: vigil.Addr(long), dialled: vigil.Addr(long)}
	p := dataPacket{flags: flagFragment, ack: math.MaxInt64, sack: 1<<window - 1, generation: math.MaxInt64, seq: math.MaxInt64, fragment: make([]byte, maxFragment)}
	assert.LessOrEqual(t, len(h.append(nil)), wire.MaxBody)
	assert.LessOrEqual(t, len(p.append(nil)), wire.MaxBody)
}

func TestAShortTimestampIsReadAcrossItsWrap(t *testing.T) {
	const wrap = timestamp(1 << 40)
	for _, pair := range [][2]timestamp{{wrap + 1<<20, wrap - 1<<30}, {wrap - 1<<20, wrap + 1<<30}} {
		assert.Equal(t, pair[0], pair[0].short().near(pair[1]))
	}
}

func roundTrip[P any](t *testing.T, body []byte, parse func([]byte) (P, bool), write func(*P, []byte) []byte) {
	if p, ok := parse(body); ok {
		again, ok := parse(write(&p, nil))
		require.True(t, ok)
		require.Equal(t, p, again)
	}
}

func FuzzPackets(f *testing.F) {
	for _, seed := range [][]byte{aHello.append(nil), aDataPacket.append(nil), aHeartbeat.append(nil), appendReset(nil, 1)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		if len(body) > 0 {
			roundTrip(t, body, parseHello, (*hello).append)
			roundTrip(t, body, parseData, (*dataPacket).append)
			roundTrip(t, body, parseCompact, (*compactHeartbeat).append)
			roundTrip(t, body, parseReset, func(id *connID, b []byte) []byte { return appendReset(b, *id) })
		}
	})
}

func TestTheRequestForSmallPacketsIsPinned(t *testing.T) {
	h := aHello
	h.smallPackets = true
	body := h.append(nil)
	assert.Equal(t, append(aHello.append(nil), 0x80, 0x04), body)
	got, ok := parseHello(body)
	assert.True(t, ok)
	assert.Equal(t, h, got)
	assert.Equal(t, flags(0x80), flagStalled)
}

package omega

import (
	"encoding/hex"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/wire"
)

func unhex(s string) []byte {
	b, err := hex.DecodeString(strings.ReplaceAll(s, " ", ""))
	if err != nil {
		panic(err)
	}
	return b
}

var (
	goldenHeartbeat = unhex("01 02 03 026162 0102030405060708 ac02 07 a08d06 09 1112131415161718 05 02" +
		"0000000000000001 80000005 2c 0000000000000002 ffffffff 00")
	goldenState = unhex("01 07 09 c0843d 026162 01 0000000000000001 0000000000000002 ac02")
)

func TestHeartbeatBytesArePinned(t *testing.T) {
	want := heartbeat{
		hops: 2, flags: flagCandidate | flagSettled, origin: []byte("ab"), epoch: 0x0102030405060708, seq: 300,
		incarnation: 7, interval: 100 * time.Millisecond, rank: 9, leader: 0x1112131415161718, leaderRank: 5,
		reports: reports{{1, heardWell, 5, 44, 0}, {2, accused, maxRank, 0, 0}},
	}
	assert.Equal(t, goldenHeartbeat, want.append(nil))
	var got heartbeat
	require.True(t, got.parse(append(slices.Clone(goldenHeartbeat), "from a later release"...)))
	assert.Equal(t, want, got)
	for n := range goldenHeartbeat {
		assert.False(t, got.parse(goldenHeartbeat[:n]), "cut to %d bytes", n)
	}
	assert.EqualValues(t, 4, flagLeave)
}

func TestExtensionBytesArePinned(t *testing.T) {
	golden := slices.Concat(goldenHeartbeat, unhex("1f 0a0b0c0d e807 05060708 0102 01020304 00 02 03 090a0b0c ac02"))
	golden[flagsOffset] |= 8
	var want heartbeat
	require.True(t, want.parse(goldenHeartbeat))
	want.flags |= flagExtended
	want.reports[0].marks, want.reports[1].marks = fieldDropped, fieldDropped|fieldExited
	want.extension = extension{
		fields: fieldOffer | fieldVote | fieldExited | fieldDropped | fieldRewind,
		offer:  offer{0x0a0b0c0d, time.Second},
		vote:   vote{0x05060708, 0x0102, offer{timestamp: 0x01020304}},
		rewind: rewind{0x090a0b0c, 300},
	}
	assert.Equal(t, golden, want.append(nil))
	var got heartbeat
	require.True(t, got.parse(append(slices.Clone(golden), "from a later release"...)))
	assert.Equal(t, want, got)
	for n := range golden {
		assert.False(t, got.parse(golden[:n]), "cut to %d bytes", n)
	}
	assert.EqualValues(t, 32, fieldUnhealthy)
	assert.Equal(t, []flags{16, 32, 64, 128}, []flags{flagListening, flagWantsReply, flagReply, flagShort})
}

func TestShortenedHeartbeatsFitAndTakeTurnsAmongAllReports(t *testing.T) {
	h := heartbeat{flags: flagExtended, origin: make([]byte, wire.MaxID), epoch: 1, interval: maxInterval}
	h.extension = extension{fields: fieldOffer | fieldVote | advisoryFields, rewind: rewind{seq: maxSeq}}
	for i := range uint64(MaxMembers - 1) {
		h.reports = append(h.reports, report{hash: i + 1, marks: fieldExited | fieldDropped})
	}
	const recipient = 40
	var s shortener
	reported := map[uint64]bool{}
	for h.seq = 1; h.seq <= 10; h.seq++ {
		body := s.shorten(&h, recipient)
		require.LessOrEqual(t, len(body), smallBody)
		var short heartbeat
		require.True(t, short.parse(body))
		_, hasRecipient := short.reports.about(recipient)
		assert.True(t, hasRecipient)
		for _, r := range short.reports {
			reported[r.hash] = true
		}
	}
	assert.Len(t, reported, MaxMembers-1)
}

func TestTheLargestHeartbeatFits(t *testing.T) {
	b := heartbeat{
		origin: make([]byte, wire.MaxID), seq: maxSeq, incarnation: math.MaxUint32, interval: maxInterval,
		rank: maxRank, leaderRank: maxRank, reports: make(reports, MaxMembers-1), flags: flagExtended,
	}
	b.extension = extension{fields: fieldOffer | fieldVote, vote: vote{echo: offer{hold: maxHold}}} // a voter asks for no hold
	assert.LessOrEqual(t, len(b.append(nil)), wire.MaxBody)
}

func TestStateBytesArePinned(t *testing.T) {
	want := state{incarnation: 7, rank: 9, floor: time.Millisecond, leader: "ab", instances: pastInstances{{hash: 1, epoch: 2, seq: 300}}}
	assert.Equal(t, goldenState, want.encode())
	got, err := decodeState(append(slices.Clone(goldenState), "from a later release"...))
	require.NoError(t, err)
	assert.Equal(t, want, got)
}

func TestAPromiseIsStoredInTrailingBytes(t *testing.T) {
	golden := slices.Concat(goldenState, unhex("01 1112131415161718 e807"))
	got, err := decodeState(golden)
	require.NoError(t, err)
	assert.Equal(t, promise{0x1112131415161718, time.Second}, got.promise)
	assert.Equal(t, golden, got.encode())
}

func TestRestartsDoNotWrap(t *testing.T) {
	last := state{incarnation: math.MaxUint32, rank: maxRank}
	assert.Equal(t, last, last.restarted())
}

func FuzzHeartbeat(f *testing.F) {
	f.Add(goldenHeartbeat)
	f.Add(unhex("01 00 08 0161 0102030405060708 01 01 01 01 0000000000000000 00 00 1d 0a0b0c0d 00 00 00 090a0b0c 01"))
	f.Fuzz(func(t *testing.T, body []byte) {
		var b, again heartbeat
		if b.parse(body) {
			require.True(t, again.parse(b.append(nil)))
			require.Equal(t, b, again)
		}
	})
}

func FuzzState(f *testing.F) {
	f.Add(goldenState)
	f.Fuzz(func(t *testing.T, record []byte) {
		if s, err := decodeState(record); err == nil {
			s = s.restarted()
			again, err := decodeState(s.encode())
			require.NoError(t, err)
			require.Equal(t, s, again)
		}
	})
}

package wire

import (
	"bytes"
	"encoding/hex"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/keys"
)

var (
	aText      = ShortText([]byte("1234567"))
	someStamps = Stamps{Sent: 3, Echo: 4}
)

// Released nodes send these bytes: never change them. They were computed from docs/formats.md
// with other implementations of HKDF, HMAC and AES-CTR.
const goldenShort = "82e500000009a4e45cd963eb985c04e97ae0fc975d4f9aa672"

func sessionOf(r *keys.Ring, nonce, peerNonce uint64) *Session {
	return NewEnvelope("ttl", "prod", r).NewSession(nonce, peerNonce)
}

func seal(s *Session) []byte { return s.Seal(nil, 9, aText, someStamps) }

func open(s *Session, packet []byte, stamps Stamps) (ShortText, error) {
	short := AsShort(packet)
	if short == nil {
		return ShortText{}, ErrVersion
	}
	return s.Open(short, func(ShortText) Stamps { return stamps })
}

func hold(t *testing.T, r *keys.Ring, held ...keys.Key) {
	require.NoError(t, r.Change(func([]keys.Key) ([]keys.Key, error) { return held, nil }))
}

func TestTheShortPacketIsPinned(t *testing.T) {
	packet := seal(sessionOf(ring(t, 1), 1, 2))
	assert.Equal(t, goldenShort, hex.EncodeToString(packet))
	assert.EqualValues(t, 9, AsShort(packet).ConnID())
	text, err := open(sessionOf(ring(t, 1), 2, 1), packet, someStamps)
	require.NoError(t, err)
	assert.Equal(t, aText, text)
}

func TestAShortPacketOpensOnlyWhereAndWhenItWasMeantTo(t *testing.T) {
	r := ring(t, 1)
	packet := seal(sessionOf(r, 1, 2))
	for name, c := range map[string]struct {
		receiver *Session
		stamps   Stamps
		want     error
	}{
		"reflected":                {sessionOf(r, 1, 2), someStamps, ErrDamaged},
		"the receiver's new nonce": {sessionOf(r, 5, 1), someStamps, ErrDamaged},
		"the sender's new nonce":   {sessionOf(r, 2, 5), someStamps, ErrDamaged},
		"another cluster":          {NewEnvelope("ttl", "test", r).NewSession(2, 1), someStamps, ErrDamaged},
		"another key":              {sessionOf(ring(t, 2), 2, 1), someStamps, ErrKey},
		"a wrapped timestamp":      {sessionOf(r, 2, 1), Stamps{Sent: 3 + 1<<24, Echo: 4}, ErrDamaged},
		"a wrapped echo":           {sessionOf(r, 2, 1), Stamps{Sent: 3, Echo: 4 + 1<<24}, ErrDamaged},
	} {
		_, err := open(c.receiver, packet, c.stamps)
		assert.ErrorIs(t, err, c.want, name)
	}
}

func TestNoFlippedBitOfAShortPacketIsAccepted(t *testing.T) {
	packet, receiver := seal(sessionOf(ring(t, 1), 1, 2)), sessionOf(ring(t, 1), 2, 1)
	for bit := range 8 * len(packet) {
		flipped := bytes.Clone(packet)
		flipped[bit/8] ^= 1 << (bit % 8)
		_, err := open(receiver, flipped, someStamps)
		require.Error(t, err, "bit %d", bit)
	}
}

// A machine that is restored from a snapshot seals other texts with the same keys and Stamps.
func TestTwoCopiesOfASessionShareNoKeyStream(t *testing.T) {
	keyStream := func(text ShortText) (stream ShortText) {
		packet := sessionOf(ring(t, 1), 1, 2).Seal(nil, 9, text, someStamps)
		for i := range text {
			stream[i] = text[i] ^ packet[shortTextAt+i]
		}
		return stream
	}
	assert.NotEqual(t, keyStream(ShortText{1}), keyStream(ShortText{2}))
}

func TestASessionFollowsItsRing(t *testing.T) {
	oldKey, newKey := (*ring(t, 1).Held())[0], (*ring(t, 2).Held())[0]
	newKey.Name[0] = oldKey.Name[0] // as one pair of keys in 256 has it
	senders, receivers := ring(t, 1), ring(t, 1)
	sender, receiver := sessionOf(senders, 1, 2), sessionOf(receivers, 2, 1)
	opens := func(packet []byte) bool {
		_, err := open(receiver, packet, someStamps)
		return err == nil
	}

	underOld := seal(sender)
	hold(t, senders, newKey, oldKey)
	underNew := seal(sender)
	assert.Equal(t, []bool{true, false}, []bool{opens(underOld), opens(underNew)})
	hold(t, receivers, oldKey, newKey)
	assert.Equal(t, []bool{true, true}, []bool{opens(underOld), opens(underNew)})
	hold(t, receivers, newKey)
	assert.Equal(t, []bool{false, true}, []bool{opens(underOld), opens(underNew)})
}

func FuzzOpenShort(f *testing.F) {
	sender, receiver := sessionOf(ring(f, 1), 1, 2), sessionOf(ring(f, 1), 2, 1)
	genuine := seal(sender)
	f.Add(genuine, someStamps.Sent, someStamps.Echo)
	f.Fuzz(func(t *testing.T, data []byte, sent, echo uint64) {
		stamps := Stamps{sent, echo}
		_, err := open(receiver, data, stamps)
		require.Equal(t, bytes.Equal(data, genuine) && stamps == someStamps, err == nil)

		var text ShortText
		copy(text[:], data)
		got, err := open(receiver, sender.Seal(nil, uint32(sent), text, stamps), stamps)
		require.NoError(t, err)
		require.Equal(t, text, got)
	})
}

// BenchmarkHeartbeat seals and opens one heartbeat, in each of its two forms under keys.
func BenchmarkHeartbeat(b *testing.B) {
	packet := make([]byte, 0, MaxPacket)
	b.Run("envelope", func(b *testing.B) {
		e, body := NewEnvelope("ttl", "prod", ring(b, 1)), make([]byte, 25)
		b.ReportAllocs()
		for b.Loop() {
			if _, err := e.Open(e.Wrap(packet, body)); err != nil {
				b.Fatal(err)
			}
		}
	})
	b.Run("short", func(b *testing.B) {
		sender, receiver := sessionOf(ring(b, 1), 1, 2), sessionOf(ring(b, 1), 2, 1)
		b.ReportAllocs()
		for b.Loop() {
			if _, err := open(receiver, sender.Seal(packet, 9, aText, someStamps), someStamps); err != nil {
				b.Fatal(err)
			}
		}
	})
}

package tcpconn

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var goldenHello = hello{
	instance: 0x0102030405060708, listenPort: 7946,
	local: netip.MustParseAddrPort("192.0.2.1:40000"), remote: netip.MustParseAddrPort("[2001:db8::2]:7947"),
}

func opening(h hello) []byte { return appendFrame([]byte(preface), kindHello, h.body()) }

func TestGoldenBytes(t *testing.T) {
	const golden = "766967696c01 01002e 0102030405060708 1f0a" +
		" 00000000000000000000ffffc0000201 9c40 20010db8000000000000000000000002 1f0b" +
		" 020001aa 030001bb 0400080000000000000001 0500080000000000000001"
	one := []byte{7: 1}
	sent := appendFrame(appendFrame(opening(goldenHello), kindPacket, []byte{0xaa}), kindFallback, []byte{0xbb})
	sent = appendFrame(appendFrame(sent, kindPing, one), kindPong, one)
	assert.Equal(t, strings.ReplaceAll(golden, " ", ""), hex.EncodeToString(sent))
}

func TestGoldenBytesOfASilentConnection(t *testing.T) {
	const golden = "766967696c01 01002f 0102030405060708 1f0a" +
		" 00000000000000000000ffffc0000201 9c40 20010db8000000000000000000000002 1f0b 07 060000"
	promise := goldenHello
	promise.flags = flagProves | flagHoldsUDP | flagSilent
	sent := appendFrame(opening(promise), kindGoodbye, nil)
	assert.Equal(t, strings.ReplaceAll(golden, " ", ""), hex.EncodeToString(sent))
	assert.Equal(t, []flags{1, 2, 4}, []flags{flagProves, flagHoldsUDP, flagSilent})

	read, err := newFrameReader(bytes.NewReader(sent)).readHello()
	require.NoError(t, err)
	assert.Equal(t, promise, read)
}

func TestAHelloMayGrow(t *testing.T) {
	longer := appendFrame([]byte(preface), kindHello, append(goldenHello.body(), "\x00more"...))
	h, err := newFrameReader(bytes.NewReader(longer)).readHello()
	require.NoError(t, err)
	assert.Equal(t, goldenHello, h)
}

// Whatever the reader accepts must encode to the bytes that it read, however they were split.
func FuzzFraming(f *testing.F) {
	f.Add(appendFrame(opening(goldenHello), kindPacket, []byte("packet")))
	f.Add(appendFrame(opening(goldenHello), 200, make([]byte, MaxPacket)))
	f.Add(appendFrame(opening(goldenHello), kindPacket, make([]byte, MaxPacket+1)))
	f.Add(appendFrame([]byte(preface), kindHello, nil))
	f.Add([]byte("GET / HTTP/1.1\r\n\r\n"))
	f.Fuzz(func(t *testing.T, input []byte) {
		r := newFrameReader(iotest.HalfReader(bytes.NewReader(input)))
		h, err := r.readHello()
		if err != nil {
			return
		}
		const helloAt = len(preface) + headerSize
		require.Equal(t, input[helloAt:helloAt+helloSize], h.body())
		rest := input[helloAt+int(input[helloAt-2])<<8+int(input[helloAt-1]):]
		for k, body, err := r.next(); err == nil; k, body, err = r.next() {
			require.LessOrEqual(t, cap(body), MaxPacket)
			var ok bool
			rest, ok = bytes.CutPrefix(rest, appendFrame(nil, k, body))
			require.True(t, ok)
		}
		if len(rest) >= headerSize {
			length := int(rest[1])<<8 + int(rest[2])
			require.True(t, length > MaxPacket || length > len(rest)-headerSize, "a whole frame was left unread")
		}
	})
}

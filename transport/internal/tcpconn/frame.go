package tcpconn

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net/netip"
)

// Each direction of a connection carries the preface and then frames, of which
// the first is a hello. A frame is its kind (1 byte), the length of its body (2)
// and the body. Readers skip kinds that they do not know, and the end of a hello.
const (
	preface    = "vigil\x01"
	headerSize = 3

	// MaxPacket is the longest body. It is as much as package udp carries.
	MaxPacket = 1452
)

type kind uint8

const (
	kindHello    kind = 1
	kindPacket   kind = 2
	kindFallback kind = 3 // a packet whose sender receives no datagrams from this node
	kindPing     kind = 4 // a number (8 bytes), which the process itself must return
	kindPong     kind = 5
	kindGoodbye  kind = 6 // ends a silent connection, whose acceptor lives on
)

var errNotVigil = errors.New("what answers there does not speak this protocol")

func appendFrame(b []byte, k kind, body []byte) []byte {
	b = append(b, byte(k))
	b = binary.BigEndian.AppendUint16(b, uint16(len(body)))
	return append(b, body...)
}

// frameReader reads from one connection, in a buffer of fixed size.
type frameReader struct{ in *bufio.Reader }

func newFrameReader(r io.Reader) frameReader {
	return frameReader{bufio.NewReaderSize(r, headerSize+MaxPacket)}
}

// next returns a frame, whose body is valid until the next call.
func (r frameReader) next() (kind, []byte, error) {
	header, err := r.in.Peek(headerSize)
	if err != nil {
		return 0, nil, err
	}
	length := int(binary.BigEndian.Uint16(header[1:]))
	if length > MaxPacket {
		return 0, nil, fmt.Errorf("%w: a frame is %d bytes long", errNotVigil, length)
	}
	end := headerSize + length
	frame, err := r.in.Peek(end)
	if err != nil {
		return 0, nil, err
	}
	_, _ = r.in.Discard(end) // it cannot fail, since these bytes are in the buffer
	return kind(frame[0]), frame[headerSize:end:end], nil
}

// readHello reads the preface and the first frame.
func (r frameReader) readHello() (hello, error) {
	for _, want := range []byte(preface) {
		got, err := r.in.ReadByte()
		if err != nil {
			return hello{}, err
		}
		if got != want {
			return hello{}, errNotVigil
		}
	}
	k, body, err := r.next()
	if err != nil {
		return hello{}, err
	}
	if k != kindHello || len(body) < helloSize {
		return hello{}, errNotVigil
	}
	h := hello{
		instance:   instance(binary.BigEndian.Uint64(body)),
		listenPort: binary.BigEndian.Uint16(body[8:]),
		local:      endpointAt(body[10:]),
		remote:     endpointAt(body[10+endpointSize:]),
	}
	if len(body) > helloSize {
		h.flags = flags(body[helloSize])
	}
	return h, nil
}

// instance is the random number that names one Transport, and so one run of a process.
type instance uint64

// hello is what each end says of itself. Nothing in it is authenticated, unless by TLS.
type hello struct {
	instance      instance
	listenPort    uint16
	local, remote netip.AddrPort // the ends of the connection, as the sender sees them
	flags         flags
}

// flags is the byte that ends a hello. Earlier releases neither send nor read it.
type flags uint8

const (
	flagProves   flags = 1 << iota // the sender accepts silent connections
	flagHoldsUDP                   // the sender also holds the UDP port of the same number

	// flagSilent, from a dialler, asks for a silent connection. From an acceptor, it
	// promises never to end this connection with a FIN while the process lives.
	flagSilent
)

func (f flags) has(flag flags) bool { return f&flag != 0 }

const (
	endpointSize = 16 + 2
	helloSize    = 8 + 2 + 2*endpointSize // without the flags
)

func (h hello) body() []byte {
	b := binary.BigEndian.AppendUint64(make([]byte, 0, helloSize+1), uint64(h.instance))
	b = binary.BigEndian.AppendUint16(b, h.listenPort)
	b = appendEndpoint(appendEndpoint(b, h.local), h.remote)
	if h.flags != 0 {
		b = append(b, byte(h.flags))
	}
	return b
}

func appendEndpoint(b []byte, e netip.AddrPort) []byte {
	ip := e.Addr().As16()
	return binary.BigEndian.AppendUint16(append(b, ip[:]...), e.Port())
}

func endpointAt(b []byte) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom16([16]byte(b)).Unmap(), binary.BigEndian.Uint16(b[16:]))
}

package memberlist

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// kind is the first byte of a packet's body, or of a message on a stream. In the layouts, a text
// is its length as a varint and then its bytes, and an origin is an address and a name, as texts.
type kind byte

const (
	// Packets.
	kindDetector kind = 1 // origin | one of the detector's packets
	kindUser     kind = 2 // the application's messages, as texts
	kindPing     kind = 3 // sequence number (4) | origin | the name of the node that should answer
	kindCheck    kind = 4 // sequence number (4) | origin | fingerprint; answered if the receiver has that record
	kindAck      kind = 5 // sequence number (4) | payload

	// The messages that open a stream.
	kindExchange kind = 16 // see exchange; answered by another, and then by kindAccept
	kindReliable kind = 17 // the application's message; answered by kindAccept
	kindFallback kind = 18 // 1 if the sender receives no packets, else 0 | kindDetector packets, as texts
	kindWatch    kind = 19 // the stream's ends, or nothing; answered by kindAccept or kindDirect, and later perhaps by kindClosing

	// Their answers.
	kindAccept  kind = 32 // to kindWatch, the instance's ID; otherwise nothing
	kindClosing kind = 33 // nothing; the node is being shut down, and its process has not exited
	kindDirect  kind = 34 // the instance's ID; the node sees the same ends as kindWatch gave
)

const (
	// maxUserData is memberlist's limit on a reliable message, and on a Delegate's state.
	maxUserData = 20 << 20

	maxAddrSize   = 16 + 2
	maxRecordSize = (2 + vigil.MaxIDLen) + (1 + maxAddrSize) + (2 + MetaMaxSize) + 1
	maxRefusal    = 1024

	// maxMessage is the longest exchange. The 4 KiB cover its fields of bounded length.
	maxMessage = maxUserData + vigil.MaxMembers*maxRecordSize + 4<<10
)

var errMalformed = errors.New("it is malformed, or of a kind that this release does not know")

// origin says where to send an answer. Packet.From cannot: behind a custom transport it may be
// the far end of a connection, or nothing at all.
type origin struct {
	addr netip.AddrPort
	name string
}

func (o origin) address() Address { return Address{Addr: o.addr.String(), Name: o.name} }

// packet has the fields of every kind of packet. Those that its kind lacks are zero.
type packet struct {
	kind     kind
	seq      uint32
	origin   origin
	payload  []byte
	messages [][]byte
}

func (k kind) hasSeq() bool    { return k == kindPing || k == kindCheck || k == kindAck }
func (k kind) hasOrigin() bool { return k == kindPing || k == kindCheck || k == kindDetector }

func (p packet) encode() []byte {
	b := []byte{byte(p.kind)}
	if p.kind.hasSeq() {
		b = binary.BigEndian.AppendUint32(b, p.seq)
	}
	if p.kind.hasOrigin() {
		b = wire.AppendText(appendAddr(b, p.origin.addr), p.origin.name)
	}
	return append(appendTexts(b, p.messages), p.payload...)
}

// decodePacket returns a packet that shares memory with body.
func decodePacket(body []byte) (packet, error) {
	r := wire.NewReader(body)
	p := packet{kind: kind(r.Byte())}
	if p.kind.hasSeq() {
		p.seq = uint32(r.Fixed(4))
	}
	if p.kind.hasOrigin() {
		p.origin.addr = readAddr(&r)
		p.origin.name = string(r.Text(maxName))
	}
	if p.kind == kindUser {
		p.messages = readTexts(&r, r.Len())
	} else {
		p.payload = r.Take(r.Len())
	}
	if !r.OK() || p.kind < kindDetector || p.kind > kindAck {
		return packet{}, errMalformed
	}
	return p, nil
}

func appendBytes(dst, text []byte) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

func appendTexts(dst []byte, texts [][]byte) []byte {
	for _, text := range texts {
		dst = appendBytes(dst, text)
	}
	return dst
}

// readTexts reads to the end of r, and fails if that takes more than most texts.
func readTexts(r *wire.Reader, most int) (texts [][]byte) {
	for r.Len() > 0 {
		if len(texts) == most {
			r.Fail()
			return nil
		}
		texts = append(texts, r.Text(r.Len()))
	}
	return texts
}

// An address is a text of the IP's 4 or 16 bytes, and then the port's 2.
func appendAddr(dst []byte, addr netip.AddrPort) []byte {
	return appendBytes(dst, binary.BigEndian.AppendUint16(addr.Addr().AsSlice(), addr.Port()))
}

func readAddr(r *wire.Reader) netip.AddrPort {
	b := r.Text(maxAddrSize)
	portAt := max(len(b)-2, 0)
	ip, ok := netip.AddrFromSlice(b[:portAt])
	if !ok {
		r.Fail()
		return netip.AddrPort{}
	}
	return netip.AddrPortFrom(ip.Unmap(), binary.BigEndian.Uint16(b[portAt:]))
}

// fingerprint stands for an instance and what it has published.
func fingerprint(r record) []byte {
	sum := sha256.Sum256(append(wire.AppendText(nil, r.id), r.published()...))
	return sum[:8]
}

// exchange is one side's half of a push/pull. Its layout is its fields in order: a byte, four
// texts, the number of records as a varint, the records, and the state up to the end. A record
// is its ID, address and metadata as texts, and its state as a byte.
type exchange struct {
	join     bool
	sender   vigil.ID
	wantName string   // in a request, if set: only a node with this name should answer
	wantID   vigil.ID // the same for an instance
	refusal  string   // in an answer, if set: why the sender will not merge
	records  []record
	state    []byte
}

func (e exchange) encode() []byte {
	b := []byte{byte(kindExchange), flag(e.join)}
	for _, text := range []string{string(e.sender), e.wantName, string(e.wantID), e.refusal[:min(len(e.refusal), maxRefusal)]} {
		b = wire.AppendText(b, text)
	}
	b = binary.AppendUvarint(b, uint64(len(e.records)))
	for _, r := range e.records {
		b = appendAddr(wire.AppendText(b, r.id), r.node.addrPort())
		b = append(appendBytes(b, r.node.Meta), byte(r.state))
	}
	return append(b, e.state...)
}

// decodeExchange returns an exchange whose state shares memory with message. Its records do not.
func decodeExchange(message []byte) (exchange, error) {
	r := wire.NewReader(message)
	if kind(r.Byte()) != kindExchange {
		return exchange{}, errMalformed
	}
	var e exchange
	e.join = r.Byte() != 0
	e.sender = vigil.ID(r.Text(vigil.MaxIDLen))
	e.wantName = string(r.Text(maxName))
	e.wantID = vigil.ID(r.Text(vigil.MaxIDLen))
	e.refusal = string(r.Text(maxRefusal))
	for range r.Uvarint(vigil.MaxMembers) {
		id := vigil.ID(r.Text(vigil.MaxIDLen))
		addr := readAddr(&r)
		heard, ok := parseRecord(id, addr, bytes.Clone(r.Text(MetaMaxSize)))
		heard.state = NodeStateType(r.Byte())
		if !ok || heard.state == StateSuspect || heard.state > StateLeft {
			return exchange{}, errMalformed
		}
		e.records = append(e.records, heard)
	}
	e.state = r.Take(r.Len())
	if !r.OK() || len(e.state) > maxUserData {
		return exchange{}, errMalformed
	}
	return e, nil
}

func flag(set bool) byte {
	if set {
		return 1
	}
	return 0
}

package link

import (
	"encoding/binary"
	"math"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// The first byte of a body. Unknown flags, and bytes after the last known field,
// are ignored, so that the format can grow.
const (
	kindHello = 0x01
	kindData  = 0x02
	kindReset = 0x03
	// 0x10 is taken by package membership, for leave messages that are sent without a link.
	kindCompact = 0x80 // and any byte above: the other bits are compactWanted and an ack

	compactWanted  = 0x40
	compactAckMask = 0x3f

	compactTimestampsAt = 1 + 4
	compactSize         = compactTimestampsAt + 3 + 3
)

// features are what the sender of a hello understands beyond what released nodes do.
type features uint64

// featureShort says that the sender opens short packets. See sealed.go.
const featureShort features = 1

type flags byte

const (
	flagWanted      flags = 1 << iota // the sender wants this link
	flagDelayCapped                   // the echo waited too long to show the round trip
	flagProbe                         // answer at once
	flagDegraded                      // the link is not healthy at the sender's end: send no compact heartbeats
	flagFragment                      // a fragment of a batch follows
	flagLast                          // and it ends the batch
	flagLeave                         // the sender is leaving
	flagStalled                       // the sender has lately stalled, or its clock has jumped
)

func (f flags) has(flag flags) bool { return f&flag != 0 }

func flagIf(on bool, flag flags) flags {
	if on {
		return flag
	}
	return 0
}

// hello is a packet of the handshake. Its sender proves that it hears the receiver by
// returning the cookie that the receiver made for the address at which it reached the sender.
type hello struct {
	flags           flags
	epoch           uint64
	timestamp, echo timestamp
	cookie          uint64 // the sender's cookie for to
	proof           uint64 // the receiver's cookie for dialled
	expect          uint64 // the hash of the ID that is being dialled; 0 for anybody
	nonce           uint64 // the sender's half of the session; 0 if it has no link yet
	yourNonce       uint64 // the receiver's half, as the sender knows it
	id              vigil.ID
	to              vigil.Addr // where the sender reaches the receiver
	dialled         vigil.Addr // where the receiver reached the sender

	// smallPackets asks for packets of at most smallPacket bytes. It travels as that size,
	// after the fields of the first release.
	smallPackets bool
	// features come last. Both fields are left out if they are the last and are zero.
	features features
}

func (h *hello) append(b []byte) []byte {
	b = append(b, kindHello, byte(h.flags))
	for _, v := range [...]uint64{h.epoch, uint64(h.timestamp), uint64(h.echo), h.cookie, h.proof, h.expect, h.nonce, h.yourNonce} {
		b = binary.BigEndian.AppendUint64(b, v)
	}
	b = wire.AppendText(b, h.id)
	b = wire.AppendText(b, h.to)
	b = wire.AppendText(b, h.dialled)
	switch {
	case h.smallPackets:
		b = binary.AppendUvarint(b, smallPacket)
	case h.features != 0:
		b = append(b, 0)
	}
	if h.features != 0 {
		b = binary.AppendUvarint(b, uint64(h.features))
	}
	return b
}

func parseHello(body []byte) (hello, bool) {
	r := wire.NewReader(body[1:])
	h := hello{
		flags:     flags(r.Byte()),
		epoch:     r.Fixed(8),
		timestamp: timestamp(r.Fixed(8)),
		echo:      timestamp(r.Fixed(8)),
		cookie:    r.Fixed(8),
		proof:     r.Fixed(8),
		expect:    r.Fixed(8),
		nonce:     r.Fixed(8),
		yourNonce: r.Fixed(8),
		id:        vigil.ID(r.Text(wire.MaxID)),
		to:        vigil.Addr(r.Text(wire.MaxAddr)),
		dialled:   vigil.Addr(r.Text(wire.MaxAddr)),
	}
	if !r.OK() {
		return h, false
	}
	// A field that is missing reads as zero.
	size := r.Uvarint(math.MaxUint64)
	h.features = features(r.Uvarint(math.MaxUint64)) & featureShort
	h.smallPackets = smallPacket <= size && size < wire.MaxPacket
	return h, h.epoch != 0 && h.to != ""
}

// dataPacket is a packet of an open link with every field written out.
type dataPacket struct {
	flags           flags
	connID          connID
	timestamp, echo timestamp
	ack             uint64 // every fragment before this one has arrived
	sack            uint64 // bit i: so has fragment ack+i
	generation      uint64 // the sender waits for a batch that is made for this sync generation
	seq             uint64 // the fragment's number
	fragment        []byte
}

// maxDataHeader is the longest that a data packet can be without its fragment's bytes.
const maxDataHeader = 2 + 4 + 8 + 8 + 10 + 5 + 10 + 10 + 2

// maxFragment is the most bytes of a batch that fit in one packet.
const maxFragment = wire.MaxBody - maxDataHeader

func (p *dataPacket) append(b []byte) []byte {
	b = append(b, kindData, byte(p.flags))
	b = binary.BigEndian.AppendUint32(b, uint32(p.connID))
	b = binary.BigEndian.AppendUint64(b, uint64(p.timestamp))
	b = binary.BigEndian.AppendUint64(b, uint64(p.echo))
	b = binary.AppendUvarint(b, p.ack)
	b = binary.AppendUvarint(b, p.sack)
	b = binary.AppendUvarint(b, p.generation)
	if p.flags.has(flagFragment) {
		b = binary.AppendUvarint(b, p.seq)
		b = binary.AppendUvarint(b, uint64(len(p.fragment)))
		b = append(b, p.fragment...)
	}
	return b
}

func parseData(body []byte) (dataPacket, bool) {
	r := wire.NewReader(body[1:])
	p := dataPacket{
		flags:      flags(r.Byte()),
		connID:     connID(r.Fixed(4)),
		timestamp:  timestamp(r.Fixed(8)),
		echo:       timestamp(r.Fixed(8)),
		ack:        r.Uvarint(math.MaxInt64),
		sack:       r.Uvarint(1<<window - 1),
		generation: r.Uvarint(math.MaxInt64),
	}
	if p.flags.has(flagFragment) {
		p.seq = r.Uvarint(math.MaxInt64)
		p.fragment = r.Text(wire.MaxBody)
	}
	return p, r.OK()
}

// compactHeartbeat is the heartbeat of a healthy link: 11 bytes, which hold the low bits
// of the ack, the timestamp and the echo.
type compactHeartbeat struct {
	wanted          bool
	ack             byte
	connID          connID
	timestamp, echo shortTimestamp
}

func (p *compactHeartbeat) append(b []byte) []byte {
	first := kindCompact | p.ack&compactAckMask
	if p.wanted {
		first |= compactWanted
	}
	b = binary.BigEndian.AppendUint32(append(b, first), uint32(p.connID))
	b = wire.AppendFixed(b, 3, uint64(p.timestamp))
	return wire.AppendFixed(b, 3, uint64(p.echo))
}

func parseCompact(body []byte) (compactHeartbeat, bool) {
	r := wire.NewReader(body[1:])
	p := compactHeartbeat{
		wanted:    body[0]&compactWanted != 0,
		ack:       body[0] & compactAckMask,
		connID:    connID(r.Fixed(4)),
		timestamp: shortTimestamp(r.Fixed(3)),
		echo:      shortTimestamp(r.Fixed(3)),
	}
	return p, r.OK()
}

// appendReset appends a packet which says that its sender has no link that receives on id.
func appendReset(b []byte, id connID) []byte {
	return binary.BigEndian.AppendUint32(append(b, kindReset), uint32(id))
}

func parseReset(body []byte) (id connID, ok bool) {
	r := wire.NewReader(body[1:])
	id = connID(r.Fixed(4))
	return id, r.OK()
}

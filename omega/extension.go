package omega

import (
	"encoding/binary"
	"time"

	"github.com/vigil-fd/vigil/internal/wire"
)

// maxHold is the most milliseconds that a varint of four bytes holds: about three days.
const maxHold = (1<<28 - 1) * time.Millisecond

// extension is the part of a heartbeat that follows its reports, if flagExtended is set.
// The first release neither sends nor reads it. On the wire it is a byte of fields, and
// then those that are present, in the order of their bits.
type extension struct {
	fields fields
	offer  offer
	vote   vote
	rewind rewind
}

type fields uint8

const (
	fieldOffer fields = 1 << iota
	fieldVote
	fieldExited  // a bitmap over the reports
	fieldDropped // likewise
	fieldRewind
	fieldUnhealthy // has no bytes of its own: the origin's service is not working

	// advisoryFields are left out of a heartbeat that has no room for them.
	advisoryFields = fieldExited | fieldDropped | fieldRewind
)

func (f fields) has(field fields) bool { return f&field != 0 }

// offer is what a candidate asks of its voters. The comment on [lease] explains it.
type offer struct {
	timestamp uint32        // when the heartbeat was sent, in milliseconds on the origin's clock
	hold      time.Duration // for how long from its arrival a voter must back nobody else
}

// vote backs one instance of one candidate.
type vote struct {
	instance instanceTag
	number   uint16 // changes whenever the voter has not backed that instance without a break
	echo     offer  // the newest that the voter has heard, with the hold that it accepts
}

// rewind tells an instance that its sequence numbers have gone back, as they do when a
// virtual machine is restored from a snapshot.
type rewind struct {
	instance instanceTag
	seq      uint64 // the highest that it has used before
}

// instanceTag is the low half of an epoch, which is enough to tell apart the instances of one cluster.
type instanceTag uint32

func tagOf(epoch uint64) instanceTag { return instanceTag(epoch) }

func (o offer) append(dst []byte) []byte {
	dst = binary.BigEndian.AppendUint32(dst, o.timestamp)
	return binary.AppendUvarint(dst, uint64(o.hold/time.Millisecond))
}

func readOffer(r *wire.Reader) offer {
	timestamp := uint32(r.Fixed(4))
	return offer{timestamp, time.Duration(r.Uvarint(uint64(maxHold/time.Millisecond))) * time.Millisecond}
}

// append writes the extension of a heartbeat with the given reports.
func (x *extension) append(dst []byte, rs reports) []byte {
	dst = append(dst, byte(x.fields))
	if x.fields.has(fieldOffer) {
		dst = x.offer.append(dst)
	}
	if x.fields.has(fieldVote) {
		dst = binary.BigEndian.AppendUint32(dst, uint32(x.vote.instance))
		dst = binary.BigEndian.AppendUint16(dst, x.vote.number)
		dst = x.vote.echo.append(dst)
	}
	for _, field := range [...]fields{fieldExited, fieldDropped} {
		if x.fields.has(field) {
			dst = binary.AppendUvarint(dst, rs.bitmap(field))
		}
	}
	if x.fields.has(fieldRewind) {
		dst = binary.BigEndian.AppendUint32(dst, uint32(x.rewind.instance))
		dst = binary.AppendUvarint(dst, x.rewind.seq)
	}
	return dst
}

// parse reads the extension, and marks the reports that its bitmaps name.
func (x *extension) parse(r *wire.Reader, rs reports) {
	x.fields = fields(r.Byte())
	if x.fields.has(fieldOffer) {
		x.offer = readOffer(r)
	}
	if x.fields.has(fieldVote) {
		x.vote.instance = instanceTag(r.Fixed(4))
		x.vote.number = uint16(r.Fixed(2))
		x.vote.echo = readOffer(r)
	}
	for _, field := range [...]fields{fieldExited, fieldDropped} {
		if x.fields.has(field) {
			rs.mark(field, r.Uvarint(1<<(MaxMembers-1)-1))
		}
	}
	if x.fields.has(fieldRewind) {
		x.rewind.instance = instanceTag(r.Fixed(4))
		x.rewind.seq = r.Uvarint(maxSeq)
	}
}

// bitmap has bit i set if report i bears the mark.
func (rs reports) bitmap(mark fields) (bitmap uint64) {
	for i, r := range rs {
		if r.marks.has(mark) {
			bitmap |= 1 << i
		}
	}
	return bitmap
}

func (rs reports) mark(mark fields, bitmap uint64) {
	for i := range rs {
		if bitmap&(1<<i) != 0 {
			rs[i].marks |= mark
		}
	}
}

package table

import (
	"encoding/binary"
	"math"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/wire"
)

// Record is what one instance of a node says about itself. A Record is never
// modified once a table holds it, so tables share records freely.
type Record struct {
	ID    vigil.ID
	Epoch uint64 // names the instance; never 0
	Addr  vigil.Addr
	Meta  string
	// Version grows within an epoch. Only the member itself raises it, so a version
	// that is new to a node shows that the member was alive after the previous one.
	Version uint32
	// Left makes this a tombstone: the instance has announced that it is leaving.
	Left bool
	// Refutes says that a report about the member will reach it, and be answered if it is alive.
	// The member sets it, and a node of a release without reports drops it when it passes the
	// record on. So it is true only if every node on the record's way here knows reports.
	Refutes bool

	// A released node drops the next two fields when it passes the record on, and keeps the version.
	// So two copies of one version may differ, and the fuller is the true one: see [Record.Completes].

	// Unhealthy says that the member runs, but that its service is not working.
	Unhealthy bool
	// Traits is a text of up to MaxTraits bytes, for the protocol that runs on top of membership.
	Traits string
}

// MaxTraits is the length of the longest Record.Traits.
const MaxTraits = 32

// IsBare reports whether the record has none of the fields that a released node drops.
func (rec *Record) IsBare() bool { return !rec.Unhealthy && rec.Traits == "" }

// Completes reports whether rec and other are copies of one version, and only rec has kept all its fields.
func (rec *Record) Completes(other *Record) bool {
	return rec != nil && !rec.IsBare() && other.IsBare() && rec.Epoch == other.Epoch && rec.Version == other.Version
}

// The flags in a record's first byte.
const (
	recordLeft = 1 << iota
	// recordExtended says that a text follows the other fields. It begins with the traits, as a
	// text of their own. Readers skip what they do not know of it, so that records can grow.
	recordExtended
	recordRefutes
	recordUnhealthy
)

func (rec *Record) append(b []byte) []byte {
	var flags byte
	if rec.Left {
		flags |= recordLeft
	}
	if rec.Refutes {
		flags |= recordRefutes
	}
	if rec.Unhealthy {
		flags |= recordUnhealthy
	}
	if rec.Traits != "" {
		flags |= recordExtended
	}
	b = append(b, flags)
	b = wire.AppendText(b, rec.ID)
	b = binary.BigEndian.AppendUint64(b, rec.Epoch)
	b = binary.AppendUvarint(b, uint64(rec.Version))
	b = wire.AppendText(b, rec.Addr)
	b = wire.AppendText(b, rec.Meta)
	if rec.Traits == "" {
		return b
	}
	b = append(b, byte(1+len(rec.Traits))) // the extension's length; both lengths take one byte
	return wire.AppendText(b, rec.Traits)
}

// rawRecord is a record whose texts still point into the batch that it was read from.
// Every neighbour sends the same records, so most turn out to need no memory of their own.
type rawRecord struct {
	id, addr, meta, traits   []byte
	epoch                    uint64
	version                  uint32
	left, refutes, unhealthy bool
}

func readRawRecord(r *wire.Reader) rawRecord {
	flags := r.Byte()
	raw := rawRecord{
		left:      flags&recordLeft != 0,
		refutes:   flags&recordRefutes != 0,
		unhealthy: flags&recordUnhealthy != 0,
		id:        r.Text(wire.MaxID),
		epoch:     r.Fixed(8),
		version:   uint32(r.Uvarint(math.MaxUint32)),
		addr:      r.Text(wire.MaxAddr),
		meta:      r.Text(wire.MaxMeta),
	}
	if flags&recordExtended != 0 {
		extension := wire.NewReader(r.Text(r.Len()))
		raw.traits = extension.Text(MaxTraits)
	}
	if len(raw.id) == 0 || raw.epoch == 0 {
		r.Fail()
	}
	return raw
}

// intern returns known if raw says the same. Otherwise it returns a new record, which
// shares with known the texts that are equal.
func (raw *rawRecord) intern(known *Record) *Record {
	rec := Record{
		ID:        internText(known.ID, raw.id),
		Epoch:     raw.epoch,
		Addr:      internText(known.Addr, raw.addr),
		Meta:      internText(known.Meta, raw.meta),
		Version:   raw.version,
		Left:      raw.left,
		Refutes:   raw.refutes,
		Unhealthy: raw.unhealthy,
		Traits:    internText(known.Traits, raw.traits),
	}
	if rec == *known {
		return known
	}
	return new(rec)
}

func internText[S ~string](known S, text []byte) S {
	if string(known) == string(text) {
		return known
	}
	return S(text)
}

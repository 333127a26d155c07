package main

import (
	"encoding/binary"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership"
	"github.com/vigil-fd/vigil/internal/membership/distance"
	"github.com/vigil-fd/vigil/internal/membership/link"
	routing "github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/vigiltest"
)

// standIn passes for a node of package cluster. Its links are the real ones. But as its own routing
// rule it lists whom it is told to, and as its own extension it repeats the crowd's entry of the election.
type standIn struct {
	detector *membership.Detector[distance.Hops]
	tables   *routing.Tables[distance.Hops]
	entry    *electionEntry
	sent     map[*link.Link]electionEntry
	due      mono.Time
}

// startStandIn starts the member that a record describes, under an epoch of its own.
func startStandIn(net *vigiltest.Network, record *routing.Record, entry *electionEntry) (s *standIn, err error) {
	s = &standIn{entry: entry, sent: make(map[*link.Link]electionEntry), due: mono.Never}
	cfg := net.Config(machine(record.ID))
	cfg.ID = record.ID
	s.detector, err = membership.Start(membership.Algorithm[distance.Hops]{
		Name: "cluster", Rule: s, Codec: distance.Codec{},
		Extend: func(membership.Core) membership.Extension { return s },
	}, cfg, nil)
	if err != nil {
		return nil, err
	}
	s.change(func(mono.Time) {
		me := *record
		me.Epoch = s.tables.Me().Epoch
		s.tables.SetMe(me)
	})
	return s, nil
}

// change runs edit as a step of the detector, and has whatever is new sent.
func (s *standIn) change(edit func(mono.Time)) {
	_ = s.detector.Step(func(now mono.Time) error { // it fails only once the detector is closed
		edit(now)
		s.tables.SetMe(*s.tables.Me()) // so that a rebuild follows
		s.due = now
		return nil
	})
}

func (s *standIn) list(record *routing.Record, hops int) {
	if slot, ok := s.tables.Acquire(record.ID); ok && slot != routing.Self {
		s.tables.Put(slot, record, distance.Hops(hops), hops)
	}
}

func (s *standIn) suspect(now mono.Time, record *routing.Record) {
	slot, _ := s.tables.Slot(record.ID)
	s.tables.Suspect(now, slot, routing.Report{Epoch: record.Epoch})
	s.tables.Drop(slot)
}

func (s *standIn) bury(now mono.Time, record *routing.Record) {
	slot, _ := s.tables.Slot(record.ID)
	s.tables.AddTombstone(now, slot, record.Epoch)
}

// Rebuild implements table.Rule. It enters this node and its neighbours, and believes nothing that they say of others.
func (s *standIn) Rebuild(t *routing.Tables[distance.Hops]) {
	s.tables = t
	t.Put(routing.Self, t.Me(), 0, 0)
	for _, neighbour := range t.Up() {
		if slot, ok := neighbour.Slot(); ok {
			record, _ := neighbour.Entry(slot)
			t.Put(slot, record, 1, 1)
		}
	}
}

func (s *standIn) HasUnsent(l *link.Link) bool {
	return s.sent[l].index != s.entry.index || s.sent[l].acks != s.entry.acks
}

func (s *standIn) AppendPayload(_ mono.Time, b []byte, l *link.Link) []byte {
	b = appendBytes(b, s.entry.message(s.sent[l].voters))
	s.sent[l] = *s.entry
	return b
}

func (s *standIn) SessionStarted(_ mono.Time, l *link.Link) { delete(s.sent, l) }
func (s *standIn) Deadline() mono.Time                      { return s.due }

func (s *standIn) Tick(mono.Time) (urgent bool) {
	s.due = mono.Never
	return false
}

// A stand-in needs nothing else of table.Rule and membership.Extension.

func (*standIn) Forget(vigil.ID)                                   {}
func (*standIn) Resize(int)                                        {}
func (*standIn) LinkChanged(mono.Time, *link.Link)                 {}
func (*standIn) SessionEnded(mono.Time, *link.Link)                {}
func (*standIn) MemberChanged(mono.Time, vigil.Member, string)     {}
func (*standIn) ExitProven(mono.Time, vigil.ID, uint64)            {}
func (*standIn) Stopped(mono.Time, membership.Stop)                {}
func (*standIn) ReceivePayload(mono.Time, *link.Link, []byte) bool { return true }
func (*standIn) Receipt() []byte                                   { return nil }
func (*standIn) Confirms(mono.Time, []byte) bool                   { return true }
func (*standIn) Leave(mono.Time) []byte                            { return nil }
func (*standIn) ReceiveLeave(mono.Time, vigil.ID, uint64, []byte)  {}
func (*standIn) Report(*vigil.Stats)                               {}

type voter struct {
	id    vigil.ID
	epoch uint64
}

// electionEntry is the last entry of a leader that never changes, with its acknowledgements.
type electionEntry struct {
	index    uint64
	voters   []voter // the first leads
	outgoing int
	removed  []byte
	left     []byte
	joint    bool
	acks     int // so many of the first voters have acknowledged it
}

// message writes the election's message of docs/formats.md, for a neighbour that was last sent the previous voters.
func (e *electionEntry) message(previous []voter) []byte {
	const (
		statusActive = 2
		lease        = 1500 * time.Millisecond
	)
	fixed, varint := binary.BigEndian.AppendUint64, binary.AppendUvarint
	leader := e.voters[0]
	term := fixed(varint(nil, 1), leader.epoch)

	b := fixed(fixed([]byte{statusActive}, 1), leader.epoch) // the flags and the group
	b = varint(append(b, term...), e.index)
	b = varint(leader.append(b), uint64(lease))

	added := e.voters
	b = appendBytes(b, setOf(len(previous), func(i int) (dropped bool) {
		if len(added) == 0 || added[0] != previous[i] {
			return true
		}
		added = added[1:]
		return false
	}))
	b = varint(b, uint64(len(added)))
	for _, v := range added {
		b = v.append(b)
	}

	var incomingTieBreaker uint64
	if e.joint {
		incomingTieBreaker = leader.epoch
	}
	b = appendBytes(varint(b, uint64(e.outgoing)), e.removed)
	b = fixed(fixed(b, leader.epoch), incomingTieBreaker)
	b = appendBytes(b, setOf(e.acks, func(int) bool { return true }))
	b = appendBytes(appendBytes(b, e.left), e.left) // those that have left are both struck off and gone
	return appendBytes(varint(term, 1), b)
}

func (v voter) append(b []byte) []byte {
	return binary.BigEndian.AppendUint64(wire.AppendText(b, v.id), v.epoch)
}

func appendBytes(b, content []byte) []byte {
	return append(binary.AppendUvarint(b, uint64(len(content))), content...)
}

// setOf returns the bitmap of those positions below n for which has is true. It asks for each once, in order.
func setOf(n int, has func(int) bool) (set []byte) {
	for i := range n {
		if has(i) {
			set = append(set, make([]byte, i/8+1-len(set))...)
			set[i/8] |= 1 << (i % 8)
		}
	}
	return set
}

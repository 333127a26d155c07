package broadcast

import (
	"encoding/binary"
	"math"
	"sort"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// batchBudget is about the most bytes of messages in one batch. A link takes no further batch
// until this one is nearly acknowledged, so it is also the most that a verdict can wait behind.
const batchBudget = 16 << 10

// maxAge bounds an age that is read, so that it cannot overflow an instant.
const maxAge = 100 * 365 * 24 * time.Hour

// A batch holds records, each a kind and a body behind its length. docs/formats.md has the bodies.
const (
	kindHave    = 1 // the sender's next number in a log
	kindReady   = 2 // the end of its introduction, and the age of the oldest messages that it wants
	kindOffer   = 3
	kindMessage = 4 // a message, with as much of its payload as fits
	kindMore    = 5 // more of that payload
	kindMadeAt  = 6 // when the batch was made
)

func appendRecord(b []byte, kind byte, head, rest []byte) []byte {
	b = binary.AppendUvarint(append(b, kind), uint64(len(head)+len(rest)))
	return append(append(b, head...), rest...)
}

// appendPosition writes a log's name and a number in it.
func appendPosition(b []byte, s *senderLog, number uint64) []byte {
	b = binary.BigEndian.AppendUint64(wire.AppendText(b, s.sender), s.epoch)
	return binary.AppendUvarint(b, number)
}

// Clocks are not shared, so a time crosses a link as an age. That counts from when the batch was
// made, or a message that had waited out a partition would pass for new, and reach those who joined meanwhile.
func appendAge(b []byte, now, at mono.Time) []byte {
	return binary.AppendUvarint(b, uint64(min(now.Sub(at), maxAge)/time.Millisecond))
}

func readAge(r *wire.Reader, madeAt mono.Time) mono.Time {
	return madeAt.Add(-time.Duration(r.Uvarint(uint64(maxAge/time.Millisecond))) * time.Millisecond)
}

// Append writes the records that the neighbour is owed, up to the budget.
func (b *Broadcaster) Append(now mono.Time, dst []byte, p *Peer) []byte {
	if !p.introduced {
		p.introduced = true
		dst = b.appendIntroduction(now, dst)
	}
	if p.HasUnsent() {
		dst = appendRecord(dst, kindMadeAt, binary.BigEndian.AppendUint64(nil, p.clock.Reading(now)), nil)
	}
	limit := len(dst) + batchBudget
	for p.HasUnsent() && len(dst) < limit {
		if len(p.sending) > 0 {
			dst = appendRecord(dst, kindMore, nil, p.take(limit-len(dst)))
			continue
		}
		s := p.queue[0]
		p.queue = p.queue[1:]
		p.cursors[s].queued = false
		dst = b.appendNext(now, dst, p, s, limit-len(dst))
		p.review(s)
	}
	if len(p.queue) == 0 {
		p.queue = nil
	}
	return dst
}

func (b *Broadcaster) appendIntroduction(now mono.Time, dst []byte) []byte {
	for _, s := range b.logs {
		if s.next() > 0 {
			dst = appendRecord(dst, kindHave, appendPosition(nil, s, s.next()), nil)
		}
	}
	// A newcomer asks for a little more than is meant for it, since a neighbour that is
	// slightly behind may have no other way to get that.
	return appendRecord(dst, kindReady, appendAge(nil, now, b.horizon(now).Add(-b.port.Timeout)), nil)
}

// appendNext writes the next thing that the neighbour is owed about a log, if there still is any.
func (b *Broadcaster) appendNext(now mono.Time, dst []byte, p *Peer, s *senderLog, room int) []byte {
	c := p.cursors[s]
	if c.awaitsAnswer(s) {
		c.theirOffer = offer{}
		return appendRecord(dst, kindHave, appendPosition(nil, s, s.next()), nil)
	}
	if !c.lacks(s) {
		return dst
	}
	if len(s.backlog) == 0 && b.isRetired(now, s) {
		c.next = s.next() // should the log go on, its next message shows the neighbour the gap
		return dst
	}
	if o := p.offerFor(s, c); c.next < o.first {
		c.offered = o.first
		return appendRecord(dst, kindOffer, appendAge(appendPosition(nil, s, o.first), now, o.lastDropped), nil)
	}
	message := s.backlog[c.next-s.first]
	head := appendAge(appendPosition(nil, s, c.next), now, message.sentAt)
	head = binary.AppendUvarint(head, uint64(len(message.payload)))
	c.next++
	p.sending = message.payload
	return appendRecord(dst, kindMessage, head, p.take(room))
}

// offerFor returns where this node can start a log for the neighbour. One to which the log
// is new is spared the messages from before it joined.
func (p *Peer) offerFor(s *senderLog, c *cursor) offer {
	if c.next == 0 {
		old := sort.Search(len(s.backlog), func(i int) bool { return s.backlog[i].sentAt >= p.horizon })
		if old > 0 {
			return offer{s.first + uint64(old), s.backlog[old-1].sentAt}
		}
	}
	return offer{s.first, s.lastDropped}
}

// take returns up to room bytes of the message that is being sent.
func (p *Peer) take(room int) []byte {
	n := min(len(p.sending), room)
	part := p.sending[:n]
	p.sending = p.sending[n:]
	if len(p.sending) == 0 {
		p.sending = nil
	}
	return part
}

// Receive reads what Append wrote at a neighbour, and reports whether it is well formed.
func (b *Broadcaster) Receive(now mono.Time, p *Peer, records []byte) bool {
	all := wire.NewReader(records)
	madeAt := now // a released node does not say
	for all.Len() > 0 {
		kind := all.Byte()
		r := wire.NewReader(all.Text(all.Len()))
		switch kind { // a kind that a later release adds is skipped
		case kindMadeAt:
			madeAt = p.clock.TimeOf(now, r.Fixed(8))
		case kindHave:
			b.receiveHave(now, p, &r)
		case kindReady:
			p.peerIntroduced, p.horizon = true, readAge(&r, madeAt)
			for _, s := range b.logs {
				p.review(s)
			}
		case kindOffer:
			s, first := b.readPosition(now, &r)
			o := offer{first, readAge(&r, madeAt)}
			if s != nil && r.OK() {
				b.takeOffer(now, p, s, o)
			}
		case kindMessage:
			s, number := b.readPosition(now, &r)
			p.receiving = &partial{log: s, number: number, entry: entry{sentAt: readAge(&r, madeAt)}, size: int(r.Uvarint(MaxPayload))}
			b.receivePayload(now, p, &r)
		case kindMore:
			b.receivePayload(now, p, &r)
		}
		if !r.OK() {
			return false
		}
	}
	return all.OK()
}

// readPosition returns a nil log if the record is malformed, or the log is past the limit.
func (b *Broadcaster) readPosition(now mono.Time, r *wire.Reader) (*senderLog, uint64) {
	sender, epoch, number := r.Text(wire.MaxID), r.Fixed(8), r.Uvarint(math.MaxInt64)
	if len(sender) == 0 || epoch == 0 {
		r.Fail()
	}
	if !r.OK() {
		return nil, 0
	}
	return b.logOf(now, vigil.ID(sender), epoch), number
}

func (b *Broadcaster) receiveHave(now mono.Time, p *Peer, r *wire.Reader) {
	s, next := b.readPosition(now, r)
	if s == nil {
		return
	}
	if s == b.own && next > s.next() {
		// This process was restored from a snapshot. Numbers that it has used would be taken for repeats.
		b.skip(now, s, offer{next, now})
	}
	c := p.cursor(s)
	c.next, c.offered = next, 0
	p.review(s)
}

func (b *Broadcaster) receivePayload(now mono.Time, p *Peer, r *wire.Reader) {
	m := p.receiving
	if !r.OK() || m == nil || len(m.entry.payload)+r.Len() > m.size {
		r.Fail()
		return
	}
	if m.entry.payload == nil {
		m.entry.payload = make([]byte, 0, m.size)
	}
	m.entry.payload = append(m.entry.payload, r.Take(r.Len())...)
	if len(m.entry.payload) < m.size {
		return
	}
	p.receiving = nil
	s := m.log
	if s == nil {
		return
	}
	c := p.cursor(s)
	c.next, c.offered = max(c.next, m.number+1), 0
	switch {
	case m.number == s.next():
		b.accept(now, s, m.entry)
	case m.number > s.next():
		// This node has forgotten the log since it last said where it stood.
		if c.theirOffer.first == 0 {
			b.takeOffer(now, p, s, offer{m.number, m.entry.sentAt})
		}
	}
	p.review(s)
}

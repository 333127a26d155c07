package membership

import (
	"encoding/binary"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// A node that leaves tells its neighbours, and they pass its tombstone on. When a fleet scales
// in, all of a node's neighbours may be leaving at the same moment, and nobody would. So with
// Options.Join, where every member can reach every other, it also tells each member directly.
//
// This file has the leave of Close, which waits for nothing. depart.go has the one that does.

const (
	// kindAnnouncement is the first byte of that packet. No link packet begins with it.
	kindAnnouncement = 0x10

	// announcementCopies is how often Close sends it, since nobody waits for an answer.
	announcementCopies = 3
)

// Leave implements engine.Machine.
func (m *machine[V]) Leave(now mono.Time) {
	if m.hasLeft() {
		m.announce(m.departure.call.unanswered(), m.departure.announcement)
		return
	}
	var packets [][]byte
	if receipt := m.receipt(); len(receipt) > 0 {
		packets = append(packets, m.appendQuestion(topicClosing, receipt))
	}
	packets = append(packets, m.appendAnnouncement(m.lastWord(now)))
	m.announce(m.audience(now), packets...)
	m.links.Leave(now)
}

// lastWord ends this node's part in the Extension, and returns the payload for its announcements.
func (m *machine[V]) lastWord(now mono.Time) []byte {
	m.rejoins.feed.Close()
	if m.extension == nil {
		return nil
	}
	m.tickExtension(now)
	m.flush(now) // what has not been passed on yet gets one chance
	return m.extension.Leave(now)
}

// announce sends each round to everybody before it starts the next, in case a full buffer drops the end of the burst.
func (m *machine[V]) announce(audience []instance, packets ...[]byte) {
	for range announcementCopies {
		for _, member := range audience {
			for _, packet := range packets {
				m.port.Send(member.addr, packet)
			}
		}
	}
}

// audience returns those who must hear of this node's leave. That is every trusted member, whether or
// not the table has a route to it: routes vanish with the other nodes that leave. It is also the
// newcomers that may know of this node although it does not trust them yet.
func (m *machine[V]) audience(now mono.Time) []instance {
	if m.overlay == nil {
		return nil
	}
	var audience []instance
	for slot := table.Self + 1; int(slot) < len(m.verdicts.members); slot++ {
		if !m.verdicts.members[slot].listed {
			continue
		}
		c := m.verdicts.lookUp(slot)
		// A release that does not refute reports does not know these packets either.
		isFirstRelease := c.record != nil && !c.record.Refutes
		if c.was.Status == vigil.Trusted && c.was.Addr != "" && !isFirstRelease {
			audience = append(audience, instance{c.was.ID, c.was.Epoch, c.was.Addr})
		}
	}
	for _, other := range append(m.linked(), m.strangers.recent(now)...) {
		if m.isStranger(other) {
			audience = append(audience, other)
		}
	}
	return audience
}

func (m *machine[V]) appendAnnouncement(payload []byte) []byte {
	b := wire.AppendText([]byte{kindAnnouncement}, m.port.ID)
	return append(binary.BigEndian.AppendUint64(b, m.port.Epoch), payload...)
}

// receiveAnnouncement needs no defence against replays: an instance that has left never returns.
func (m *machine[V]) receiveAnnouncement(now mono.Time, r *wire.Reader) {
	sender := readSender(r)
	if r.OK() {
		m.takeLeave(now, sender, r.Take(r.Len()))
	}
}

// takeLeave acts on another node's leave. That node may be unknown here, when its announcement has
// overtaken the tables. They would then make it Trusted, and later Suspected, so a report hides it.
func (m *machine[V]) takeLeave(now mono.Time, sender instance, payload []byte) {
	if m.departure != nil {
		m.departure.call.excuse(sender.epoch)
	}
	if m.hasLeft() || sender.id == m.port.ID || !m.tables.Admits(sender.id) {
		return
	}
	if slot, ok := m.tables.Acquire(sender.id); ok {
		m.verdicts.left(now, slot, sender.epoch)
		if isNew := m.tables.HideLeft(now, slot, sender.epoch); isNew {
			m.verdicts.reportAdded(now, slot)
		}
		m.tables.Release(slot)
	}
	if m.extension != nil {
		m.extension.ReceiveLeave(now, sender.id, sender.epoch, payload)
	}
}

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
// Options.Join, where every member can reach every other, it also tells other members directly.

const (
	// kindAnnouncement is the first byte of that packet. No link packet begins with it.
	kindAnnouncement = 0x10

	// maxAnnouncements bounds the burst. In a larger cluster the members are drawn at random;
	// even if only one in twenty stays, all 256 miss it about twice in a million.
	maxAnnouncements = 256
)

// Leave implements engine.Machine.
func (m *machine[V]) Leave(now mono.Time) {
	var payload []byte
	if m.extension != nil {
		m.flush(now) // what the application has just handed over gets one chance
		payload = m.extension.Leave(now)
	}
	if m.overlay != nil {
		m.announceLeave(payload)
	}
	m.links.Leave(now)
	m.rejoins.feed.Close()
}

// announceLeave skips the neighbours, which get a leave message on their links, unless there is a payload for them.
func (m *machine[V]) announceLeave(payload []byte) {
	var addrs []vigil.Addr
	for slot := table.Self + 1; int(slot) < m.tables.Len(); slot++ {
		record, _, hops := m.tables.Own(slot)
		// A release that does not refute reports does not know this packet either.
		understands := record != nil && record.Refutes && record.Addr != ""
		if understands && (hops > 1 || len(payload) > 0) {
			addrs = append(addrs, record.Addr)
		}
	}
	m.port.Random.Shuffle(len(addrs), func(i, j int) { addrs[i], addrs[j] = addrs[j], addrs[i] })
	body := append(appendAnnouncement(nil, m.port.ID, m.port.Epoch), payload...)
	for _, addr := range addrs[:min(len(addrs), maxAnnouncements)] {
		m.port.Send(addr, body)
	}
}

func appendAnnouncement(b []byte, id vigil.ID, epoch uint64) []byte {
	b = append(b, kindAnnouncement)
	b = wire.AppendText(b, id)
	return binary.BigEndian.AppendUint64(b, epoch)
}

// receiveAnnouncement needs no defence against replays: an instance that has left never returns.
func (m *machine[V]) receiveAnnouncement(now mono.Time, from vigil.Addr, body []byte) {
	r := wire.NewReader(body[1:])
	id := vigil.ID(r.Text(wire.MaxID))
	epoch := r.Fixed(8)
	if !r.OK() || epoch == 0 {
		m.port.Damaged(from)
		return
	}
	if slot, known := m.tables.Slot(id); known {
		m.verdicts.left(now, slot, epoch)
		if m.extension != nil {
			m.extension.ReceiveLeave(now, epoch, r.Take(r.Len()))
		}
	}
}

package reach

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/link"
	"github.com/vigil-fd/vigil/internal/mesh"
	"github.com/vigil-fd/vigil/internal/node"
	"github.com/vigil-fd/vigil/internal/table"
)

// machine joins the parts: links fill the copies of the neighbours' tables, the
// rule makes this node's table from them, and that goes to the links and the verdicts.
type machine[V any] struct {
	port       *node.Port
	links      *link.Set
	tables     *table.Tables[V]
	neighbours map[*link.Link]*table.Neighbour[V]
	verdicts   verdicts[V]
	mesh       *mesh.Mesh // nil without Join

	peers     []*link.Call // configured
	advertise bool         // this node's address is configured, not learnt
	joined    chan struct{}
	hasJoined bool

	flushAt node.Time
	pace    pace
	batch   []byte
}

// maxIdleBatch bounds the scratch space that is kept between flushes.
const maxIdleBatch = 512

func (m *machine[V]) Receive(now node.Time, from vigil.Addr, body []byte) {
	m.links.Receive(now, from, body)
	m.flushIfStale(now)
}

func (m *machine[V]) Deadline() node.Time {
	at := min(m.links.Deadline(), m.flushAt, m.verdicts.deadline())
	if m.mesh != nil {
		at = min(at, m.mesh.Deadline())
	}
	return at
}

func (m *machine[V]) Tick(now node.Time) {
	m.links.Tick(now)
	m.flushIfStale(now)
	// No verdict is given on a table that is behind what the links have said.
	if now >= m.flushAt {
		m.flush(now)
	} else if now >= m.verdicts.deadline() && m.tables.Stale() {
		m.rebuild(now)
	}
	m.verdicts.tick(now)
	if m.mesh != nil && now >= m.mesh.Deadline() {
		m.mesh.Tick(now)
		m.joinIfAlone()
	}
	m.flushIfStale(now)
}

func (m *machine[V]) flushIfStale(now node.Time) {
	if m.tables.Stale() {
		m.flushSoon(now)
	}
}

func (m *machine[V]) flushSoon(now node.Time) { m.flushAt = min(m.flushAt, max(now, m.pace.next())) }

func (m *machine[V]) rebuild(now node.Time) {
	// News needs several hops to go round a failure, so slow hops need a longer hold.
	m.verdicts.hold = min(max(m.links.Hold, 3*m.links.Slowest()+8*m.pace.hop(now)), m.port.Timeout)
	m.tables.Rebuild(func(slot table.Slot) { m.verdicts.judge(now, slot, false) })
	m.verdicts.standings = table.Fit(m.verdicts.standings, m.tables.Len())
}

// flush sends the first change at once, and gathers those that follow it.
func (m *machine[V]) flush(now node.Time) {
	if m.tables.Stale() {
		m.rebuild(now)
	}
	longest := 0
	for _, l := range m.links.All() {
		if m.owes(l) {
			m.batch = m.neighbours[l].AppendChanges(m.batch[:0])
			if l.Up() { // a new link's whole table is no sign of a storm
				longest = max(longest, len(m.batch))
			}
			l.Push(now, m.batch)
		}
	}
	if cap(m.batch) > maxIdleBatch {
		m.batch = nil
	}
	m.flushAt = node.Never
	m.pace.flushed(now, longest)
}

func (m *machine[V]) owes(l *link.Link) bool {
	takes, needs := l.Ready()
	return needs || takes && m.neighbours[l].Behind()
}

func (m *machine[V]) Stalled(now node.Time, by time.Duration) {
	switch v := &m.verdicts; {
	case m.links.Stalled(now, by):
		v.graceEnds = max(v.graceEnds, now+m.port.Timeout+4*v.hold)
	case now-by > v.graceEnds+v.hold: // or timers that are always late would put off every verdict for ever
		v.graceEnds = now + min(by, v.hold)
	}
	m.flushIfStale(now)
}

func (m *machine[V]) Leave(now node.Time) { m.links.Leave(now) }

func (m *machine[V]) Report(now node.Time, stats *vigil.Stats) { m.links.Report(now, stats) }

// The links' owner.

func (m *machine[V]) Admits(id vigil.ID) bool { return m.tables.Admits(id) }

func (m *machine[V]) Answered(now node.Time, peer vigil.Peer) {
	if m.mesh != nil {
		m.mesh.Answered(now, peer)
	}
	m.joinIfAlone()
}

func (m *machine[V]) Opened(now node.Time, l *link.Link) {
	m.Closed(now, l)
	m.neighbours[l] = m.tables.Add(l.ID)
	m.learnAddr(l)
	if m.port.Member(l.ID).Status == vigil.Suspected { // and so, most likely, are we
		m.Missed(now)
	}
}

func (m *machine[V]) Received(now node.Time, l *link.Link, batch []byte) bool {
	return m.neighbours[l].Apply(batch, news[V]{m, now, l.Addr})
}

func (m *machine[V]) Drained(now node.Time, l *link.Link) {
	if m.owes(l) {
		m.flushSoon(now)
	}
}

// Missed publishes a new version of this node's record, which no echo can forge.
func (m *machine[V]) Missed(node.Time) { m.setMe(*m.tables.Me()) }

func (m *machine[V]) Changed(now node.Time, l *link.Link) {
	if n := m.neighbours[l]; n != nil {
		m.tables.SetUp(n, l.Up())
	}
	m.learnAddr(l)
	if m.mesh != nil {
		m.mesh.Reconsider(now)
	}
}

func (m *machine[V]) Left(now node.Time, l *link.Link) {
	if slot, ok := m.tables.Slot(l.ID); ok {
		m.verdicts.left(now, slot, l.Epoch)
	}
}

func (m *machine[V]) Closed(now node.Time, l *link.Link) {
	if n := m.neighbours[l]; n != nil {
		m.tables.Remove(n)
		delete(m.neighbours, l)
	}
	if m.mesh != nil {
		m.mesh.Reconsider(now)
	}
}

// learnAddr takes the address at which a neighbour reaches this node, unless
// another still reaches it at the one that it has.
func (m *machine[V]) learnAddr(l *link.Link) {
	me := *m.tables.Me()
	if m.advertise || l.SeenAs == me.Addr || !l.Well() && !l.Opening() {
		return
	}
	if !slices.ContainsFunc(m.links.All(), func(other *link.Link) bool { return other.SeenAs == me.Addr && (other.Well() || other.Opening()) }) {
		me.Addr = l.SeenAs
		m.setMe(me)
	}
}

func (m *machine[V]) setMe(me table.Record) {
	me.Version++
	m.tables.SetMe(me)
}

func (m *machine[V]) opening(id vigil.ID) bool {
	l := m.links.To(id)
	return l != nil && l.Opening()
}

func (m *machine[V]) memberChanged(now node.Time, slot table.Slot, was, is vigil.Member) {
	switch {
	case slot == table.Self:
		return
	case is.Status == vigil.Trusted:
		m.join()
	case is.Status == vigil.Unknown:
		m.links.Forget(is.ID)
	}
	if m.mesh != nil {
		m.mesh.MemberChanged(now, int(slot), was, is)
	}
}

// joinIfAlone ends the wait of a node whose seeds and peers are all itself.
func (m *machine[V]) joinIfAlone() {
	other := func(c *link.Call) bool { return !m.links.Loops(c) }
	if !m.hasJoined && !slices.ContainsFunc(m.peers, other) && (m.mesh == nil || m.mesh.Founder()) {
		m.join()
	}
}

func (m *machine[V]) join() {
	if !m.hasJoined {
		m.hasJoined = true
		m.port.AfterPublish(func() { close(m.joined) })
	}
}

// news takes what a batch says beside its table.
type news[V any] struct {
	m    *machine[V]
	now  node.Time
	from vigil.Addr
}

func (n news[V]) Noted(slot table.Slot, record *table.Record) {
	if record.Left {
		n.m.verdicts.left(n.now, slot, record.Epoch)
	} else if mine, _, _ := n.m.tables.Own(slot); mine != nil && mine.Epoch != record.Epoch {
		n.m.verdicts.dispute(n.now, slot)
	}
}

func (n news[V]) MakeRoom() bool { return n.m.verdicts.ring(n.now, &n.m.verdicts.retained, node.Never) }

func (n news[V]) Refused() { n.m.port.Refused(n.from) }

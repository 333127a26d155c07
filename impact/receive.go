package impact

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
)

// Receive decides which answers count: those to a query of this round, from the node
// that was asked. The tag says which target an answer is for. Its source address says
// nothing, since a node may answer from another address than the one that was called.
func (m *monitor) Receive(now mono.Time, from vigil.Addr, body []byte) {
	msg, ok := parseOrDrop(m.port, from, body)
	if !ok {
		return
	}
	if msg.kind == query {
		m.responder.answer(now, from, msg)
		return
	}
	t := m.roster.byTag[msg.tag]
	if t == nil { // it is meant for an earlier instance of this monitor, or for a removed target
		m.port.Stale()
		return
	}
	if !t.everHeard {
		m.noteFirstContact(now, t)
	}
	member := m.roster.identify(t, msg.idHash)
	switch {
	case member == nil:
		m.onUnexpectedID(t, msg.idHash)
	case msg.kind == leave:
		m.onLeave(now, from, t, member, msg)
	case msg.kind == fellUnhealthy:
		m.onFellUnhealthy(t, member, msg)
	default:
		m.onAnswer(now, from, t, member, msg)
	}
}

// onUnexpectedID handles a message from a node for which t does not stand.
func (m *monitor) onUnexpectedID(t *target, idHash uint64) {
	// One list of addresses may serve every node. So it is no mistake if an entry without
	// an ID leads to this node itself, or to a member that another entry reaches.
	known := idHash == m.responder.idHash || m.roster.byIDHash[idHash] != nil
	switch {
	case t.peer.ID != "":
		m.port.Refuse(problem.WrongID, string(t.peer.Addr), m.describeWrongID(t, idHash))
	case known:
		t.markAnswered()
	default:
		t.answered = true // to query it again in this round would bring the same answer
		m.port.Refuse(problem.UnknownResponder, string(t.peer.Addr), "")
	}
}

func (m *monitor) onAnswer(now mono.Time, from vigil.Addr, t *target, member *member, a message) {
	if a.timestamp > t.lastQueryAt { // it answers a query that has not been sent
		m.port.Stale()
		return
	}
	// If this node has stalled since the query, the delay is not the link's.
	if a.timestamp >= m.resumedAt {
		t.sampleRTT(now, a.timestamp)
	}
	if member.leftSince(a.epoch, a.timestamp) || member.exitedSince(a.epoch, a.timestamp) {
		m.port.Stale()
		return
	}
	m.weighAgainstExit(now, member, a)
	if m.round.ended || a.timestamp < m.round.startedAt {
		m.port.Stale()
		m.noteLateAnswer(now, t)
		return
	}

	if t.lateSince != mono.Never {
		m.port.Clear(problem.LateAnswers, string(t.peer.Addr))
	}
	t.noteAnswer(member, a.timestamp)
	conflict := member.instances.noteAnswer(a.epoch, m.round.number)
	if conflict {
		m.port.Duplicate(member.id, member.source, from)
	}
	if a.epoch == member.instances.current {
		m.locate(member, t, a.epoch, from)
		m.noteHealth(member, a)
		if m.port.CanWatch() {
			m.keepWatching(member)
		}
	}
	if member.answered { // a duplicate, or the answer to a repeated query
		m.port.Stale()
		return
	}

	member.answered = true
	m.batch.add(now, member)
	if len(m.roster.targets) <= maxBurst {
		m.flushBatch(now)
	}
}

func (m *monitor) onLeave(now mono.Time, from vigil.Addr, t *target, member *member, msg message) {
	// The echo of a query that has not been sent says nothing about the message's age. That
	// happens when this node has been restored from a snapshot, and its clock has gone back.
	if msg.timestamp > t.lastQueryAt {
		msg.timestamp = mono.Start
	}
	switch {
	case member.leftSince(msg.epoch, msg.timestamp):
		m.port.Stale()
		return
	case msg.epoch == member.epoch:
	case m.isFromUnseenInstance(member, msg):
		m.locate(member, t, msg.epoch, from)
	default:
		m.port.Stale()
		return
	}
	member.lastLeave = leaveRecord{epoch: member.epoch, at: now}
	m.stopWatching(member)
	m.withdraw(now, member, vigil.Left)
}

// locate notes where a member's current instance has been heard.
func (m *monitor) locate(member *member, t *target, epoch uint64, from vigil.Addr) {
	if member.epoch == 0 {
		m.port.Clear(problem.NoPeerForNode, string(member.id))
	}
	member.locate(t, epoch, from, m.round.number)
}

// isFromUnseenInstance reports whether a leave message comes from a new instance, whose answer
// to this round it has overtaken or outlived. It is then the latest word on the member.
func (m *monitor) isFromUnseenInstance(member *member, msg message) bool {
	recent := msg.timestamp >= m.round.startedAt && msg.timestamp > member.lastLeave.at
	return recent && !member.answered && member.instances.indexOfOther(msg.epoch) < 0
}

// batchDelay is the longest that an answer waits in the batch. It collects about one burst's answers.
const batchDelay time.Duration = minBurstGap

// batch holds the members whose answers the rule has yet to see. Each step that changes
// the View costs time in proportion to its size. So a system that needs more than one burst
// hands its answers to the rule in batches, and a smaller one hands over each at once.
type batch struct {
	members []*member
	due     mono.Time
}

func (b *batch) add(now mono.Time, m *member) {
	if len(b.members) == 0 {
		b.due = now.Add(batchDelay)
	}
	b.members = append(b.members, m)
}

func (b *batch) deadline() mono.Time {
	if len(b.members) == 0 {
		return mono.Never
	}
	return b.due
}

func (m *monitor) flushBatch(now mono.Time) {
	for _, member := range m.batch.members {
		m.rule.answered(now, member)
	}
	clear(m.batch.members)
	m.batch.members = m.batch.members[:0]
}

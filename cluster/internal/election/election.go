package election

import (
	"cmp"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
)

// maxLineages bounds the lineages that a node holds. Beyond it, the worst is dropped.
const maxLineages = 4

// Options are the settings of one node's election.
type Options struct {
	Expect        int           // a seed founds the first lineage only once it trusts this many members
	MinorityAfter time.Duration // a side with no majority founds a lineage after this long; 0 means never
	IsOwnSeed     func() bool
}

// Election is one node's part. It is a state machine: its methods run under the node's lock.
// Those that report an event only note it, and Tick then works out what follows.
//
// Invariants after Tick:
//   - promised is not after highest.
//   - tenure is nil unless this node won the term of the present decree of current.
type Election struct {
	port    *engine.Port
	outcome *leadership.Outcome
	opts    Options
	timing  timing
	self    instance
	members members
	peers   []*Peer

	lineages []*lineage
	current  *lineage // the best of them; nil if there is none
	// promised is the highest term that this node has voted for or acknowledged. It acknowledges
	// no decree of an earlier term, which is what keeps a deposed leader from committing.
	promised term
	highest  term // the highest that it has heard of, in any lineage
	leaves   map[uint64]leave

	tenure   *tenure
	vacancy  vacancy
	bid      bid
	founding founding
	report   report

	dirty  bool      // something has happened since the last pass
	urgent bool      // that should be passed on without waiting for the pacer
	due    mono.Time // the earliest time that the last pass is waiting for
}

// New returns the election of a node that has heard of no lineage yet.
func New(port *engine.Port, outcome *leadership.Outcome, opts Options) *Election {
	t := newTiming(port.Timeout)
	return &Election{
		port: port, outcome: outcome, opts: opts, timing: t,
		self:     instance{port.ID, port.Epoch},
		members:  members{byID: make(map[vigil.ID]member)},
		vacancy:  vacancy{since: mono.Never},
		founding: founding{listenUntil: mono.Start.Add(t.foundAfter), warrantedAt: mono.Never, minoritySince: mono.Never},
		dirty:    true,
	}
}

// MemberChanged takes a verdict of the membership.
func (e *Election) MemberChanged(now mono.Time, is vigil.Member, c Candidacy) {
	if e.members.set(now, is, c, e.timing.pauseGrace) {
		e.membersChanged()
	}
}

func (e *Election) membersChanged() {
	for _, l := range e.lineages {
		l.surveyed = false
	}
	if e.tenure != nil {
		e.tenure.votersChecked = false
	}
	e.dirty = true
}

// Stalled says that this node did not run for a time. timedOut says that it was so long that
// the others may have chosen another leader.
func (e *Election) Stalled(now mono.Time, by time.Duration, timedOut bool) {
	e.founding.listenUntil = e.founding.listenUntil.Add(by)
	if timedOut {
		e.founding.minoritySince = mono.Never
		if e.tenure != nil {
			e.lapse(now, e.tenure, "it was paused")
			e.tenure.excused = true
			e.publish(now) // before anything else, since its work may already overlap another's
		}
	}
	e.dirty = true
}

// Suspended says that this node may have lost part of its memory, along with some time. A leader
// must then not go on issuing decrees, whose stamps it may have used already.
func (e *Election) Suspended(now mono.Time) {
	e.tenure, e.dirty = nil, true
	e.founding.minoritySince = mono.Never
	e.publish(now)
}

// Deadline returns when Tick is next due.
func (e *Election) Deadline() mono.Time {
	if e.dirty {
		return mono.Start
	}
	return e.due
}

// Tick works out what follows from the events so far, and reports whether the neighbours
// should hear of it at once.
func (e *Election) Tick(now mono.Time) (urgent bool) {
	if e.members.endPauses(now) {
		e.membersChanged()
	}
	// One step often allows the next: a node that is alone campaigns, wins and commits in one Tick.
	for again := true; again; again = e.dirty {
		e.dirty, e.due = false, e.members.nextPauseEnds()
		e.pass(now)
	}
	e.publish(now)
	e.diagnose(now)
	urgent, e.urgent = e.urgent, false
	return urgent
}

func (e *Election) pass(now mono.Time) {
	for _, l := range e.lineages {
		e.survey(now, l)
		e.disownIfStale(l)
	}
	e.chooseLineage(now)
	e.raiseDoubts(now)
	if l := e.current; l != nil {
		e.watchIncumbent(now, l)
		e.acknowledge(l)
		e.vote(now, l)
		e.runForOffice(now, l)
	}
	if e.tenure != nil && !e.dirty { // a new decree must be surveyed first
		e.govern(now, e.tenure)
	}
	if !e.dirty {
		e.considerFounding(now)
	}
}

// reached reports whether a time has come. If not, it has Tick called then.
func (e *Election) reached(now, at mono.Time) bool {
	if now < at {
		e.due = min(e.due, at)
	}
	return now >= at
}

// changed must be called after each change to a lineage's gossip.
func (e *Election) changed(l *lineage) {
	before := l.summary
	l.summary = l.progress()
	if l.summary == before {
		return
	}
	e.dirty = true
	// A new decree or campaign crosses each link once. Votes cross it again with each that is added,
	// so in a large cluster they wait for the pacer, which gathers them.
	const maxUnpacedVoters = 64
	isNew := l.summary.stamp != before.stamp || l.summary.campaign != before.campaign
	voting := l.summary.votes != before.votes && len(l.decree.voters.list) <= maxUnpacedVoters
	e.urgent = e.urgent || isNew || voting
}

// adopt makes d the lineage's decree, with nothing yet said about it.
func (e *Election) adopt(now mono.Time, l *lineage, d decree) {
	e.rememberLeaves(l)
	l.gossip = gossip{id: l.id, decree: d}
	l.self, l.adoptedAt, l.surveyed = d.voters.index(e.self.epoch), now, false
	e.hearOf(d.stamp.term)
	e.changed(l)
}

func (e *Election) hearOf(t term) {
	if t.after(e.highest) {
		e.highest, e.dirty = t, true
	}
}

// survey looks each voter up in the membership, unless neither has changed.
func (e *Election) survey(now mono.Time, l *lineage) {
	if l.surveyed {
		return
	}
	l.surveyed, l.reachable = true, nil
	for i, voter := range l.decree.voters.list {
		m := e.members.byID[voter.id]
		if m.epoch == voter.epoch && m.responsive(now) {
			l.reachable.add(i)
		}
		if m.epoch == voter.epoch && m.status == vigil.Left {
			l.gone.add(i)
		}
		if e.leftBefore(l, voter) {
			l.left.add(i)
			l.gone.add(i)
		}
	}
	e.changed(l)
	e.forgetLeaves(now)
}

// isLed reports whether a lineage has a leader that acts, as far as this node can tell.
func (e *Election) isLed(now mono.Time, l *lineage) bool {
	if l.decree.leader == e.self {
		return e.tenure != nil && e.tenure.lineage == l && e.tenure.acting
	}
	return l.decree.office == acting && !l.disowned && e.members.canLead(now, l.decree.leader)
}

// disownIfStale denies a decree which says that this node acts, if it has no such tenure. A node
// that was cut off can bring one back after all the others have dropped its lineage. They would
// follow it for as long as they trust this node. A further decree cannot put that right, since
// this node no longer knows which stamps it has used.
func (e *Election) disownIfStale(l *lineage) {
	claimsThisNode := l.decree.leader == e.self && l.decree.office == acting
	inOffice := e.tenure != nil && e.tenure.lineage == l
	if claimsThisNode && !inOffice {
		l.disowned = true
		e.changed(l)
	}
}

// chooseLineage follows the best lineage: one with a majority and a leader, then one with a
// majority, then the larger, then the older. Once the membership has settled, all nodes choose alike.
func (e *Election) chooseLineage(now mono.Time) {
	health := func(l *lineage) int {
		switch {
		case !l.viable():
			return 0
		case e.isLed(now, l):
			return 2
		}
		return 1
	}
	slices.SortFunc(e.lineages, func(a, b *lineage) int {
		return cmp.Or(
			cmp.Compare(health(b), health(a)),
			cmp.Compare(b.decree.voters.established, a.decree.voters.established),
			a.id.compare(b.id))
	})
	if len(e.lineages) == 0 {
		return
	}
	if best := e.lineages[0]; best != e.current {
		if e.current != nil {
			e.sendAgain(best)
		}
		e.current = best
	}
	e.leaveOfficeIfReplaced(now)

	e.lineages = e.lineages[:min(len(e.lineages), maxLineages)]
	if e.current.self >= 0 && e.isLed(now, e.current) {
		e.lineages = slices.DeleteFunc(e.lineages, func(l *lineage) bool {
			return l != e.current && e.reached(now, l.adoptedAt.Add(e.timing.keepOutvoted))
		})
	}
}

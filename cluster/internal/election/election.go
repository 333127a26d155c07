package election

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/leadership"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/term"
)

// Options are the settings of one node's election.
type Options struct {
	Expect        int           // a seed bootstraps the first group only once it trusts this many members
	MinorityAfter time.Duration // a side with no majority bootstraps a group after this long; 0 means never
	Drain         time.Duration // how long a hand-over waits for the work
	IsOwnSeed     func() bool
	Validity      *term.Deadline // of this node's terms
}

// Election is one node's part. It is a state machine: its methods run under the node's lock.
// Those that report an event only note it, and Tick then works out what follows.
//
// Invariant after Tick: leader is nil unless this node proposed the entry of current.
type Election struct {
	port    *engine.Port
	outcome *leadership.Outcome
	opts    Options
	timing  timing
	self    quorum.Instance
	members members
	peers   []*Peer

	node         *consensus.Node
	groups       []*group
	current      *group               // the best of them; nil if there is none
	leaveHeardAt map[uint64]mono.Time // by epoch, for each leave that node keeps
	witnessUntil map[uint64]mono.Time // by epoch, until when this node would be the witness of a neighbour's exit

	wishes    wishes
	tokens    tokens
	leader    *leaderState
	vacancy   vacancy
	candidacy candidacy
	bootstrap bootstrap
	report    report

	dirty  bool      // something has happened since the last pass
	urgent bool      // that should be passed on without waiting for the pacer
	due    mono.Time // the earliest time that the last pass is waiting for
}

// New returns the election of a node that has heard of no group yet.
func New(port *engine.Port, outcome *leadership.Outcome, opts Options) *Election {
	t := newTiming(port.Interval, port.Timeout)
	self := quorum.Instance{ID: port.ID, Epoch: port.Epoch}
	return &Election{
		port: port, outcome: outcome, opts: opts, timing: t, self: self,
		members:      members{byID: make(map[vigil.ID]member)},
		node:         consensus.NewNode(self),
		witnessUntil: make(map[uint64]mono.Time),
		vacancy:      vacancy{since: mono.Never},
		candidacy:    candidacy{readySince: mono.Never},
		bootstrap:    bootstrap{listenUntil: mono.Start.Add(t.listenFirst), warrantedAt: mono.Never, minoritySince: mono.Never},
		dirty:        true,
	}
}

// MemberChanged takes a verdict of the membership.
func (e *Election) MemberChanged(now mono.Time, is vigil.Member, c Candidacy) {
	if e.members.set(now, is, c, e.timing.pauseGrace) {
		e.membersChanged()
	}
}

func (e *Election) membersChanged() {
	for _, g := range e.groups {
		g.surveyed = false
	}
	if e.leader != nil {
		e.leader.votersChecked, e.leader.rivalsChecked = false, false
	}
	e.dirty = true
}

// Stalled says that this node did not run for a time. timedOut says that it was so long that
// the others may have chosen another leader.
func (e *Election) Stalled(now mono.Time, by time.Duration, timedOut bool) {
	e.bootstrap.listenUntil = e.bootstrap.listenUntil.Add(by)
	if timedOut {
		clear(e.witnessUntil)
		e.bootstrap.minoritySince = mono.Never
		if e.leader != nil {
			e.deactivate(now, e.leader, "it was paused")
			e.leader.wasCutOff = true
			e.publish(now) // before anything else, since its work may already overlap another's
		}
	}
	e.dirty = true
}

// Suspended says that this node may have lost part of its memory, along with some time. A leader
// must then not go on proposing entries, whose indexes it may have used already.
func (e *Election) Suspended(now mono.Time) {
	e.dropLead()
	clear(e.witnessUntil)
	e.dirty = true
	e.bootstrap.minoritySince = mono.Never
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
	e.wakeAt(now, e.wishes.inLeadUntil)
	e.wakeAt(now, e.wishes.resignedUntil)
	urgent, e.urgent = e.urgent, false
	return urgent
}

func (e *Election) pass(now mono.Time) {
	for _, g := range e.groups {
		e.survey(now, g)
		e.disownIfStale(now, g)
	}
	e.chooseGroup(now)
	e.checkLinks(now)
	if g := e.current; g != nil {
		e.noticeForeignTerm(now, g)
		e.watchLeader(now, g)
		e.tickVoter(now, g)
		e.tickCandidate(now, g)
	}
	if e.leader != nil && !e.dirty { // a new entry must be surveyed first
		e.tickLeader(now, e.leader)
	}
	if !e.dirty {
		e.tickBootstrap(now)
	}
}

// wakeAt has Tick called at the given time, if that is still to come.
func (e *Election) wakeAt(now, at mono.Time) {
	if now < at {
		e.due = min(e.due, at)
	}
}

// waitUntil reports whether the given time has come, and otherwise has Tick called then.
func (e *Election) waitUntil(now, at mono.Time) (over bool) {
	e.wakeAt(now, at)
	return now >= at
}

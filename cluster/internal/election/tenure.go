package election

import (
	"time"

	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// A majority that takes this many leases to answer was away, not slow, and does not double the lease.
	outageLeases = 8
	// While its lease is longer than it need be, the leader polls this often, to find out if it can shrink.
	leaseReviewPeriod = time.Minute
)

// tenure is the state of the node that has won the present term.
//
//	                 a doubt is not answered within the lease,
//	                 or the majority is out of reach
//	won ──▶ acting ────────────────────────────────────────▶ standby
//	                ◀────────────────────────────────────────
//	                 a decree is committed within the lease
//
// Invariant: while acting, a majority has backed this node since every doubt before doubtAt.
type tenure struct {
	lineage *lineage
	term    term
	stamp   stamp // of the decree that this node last issued
	acting  bool

	issuedAt  mono.Time
	committed bool
	// doubtAt is the earliest doubt that no committed decree has answered, and laterDoubtAt the
	// earliest since the present decree was issued. Each is Never if there is none.
	doubtAt, laterDoubtAt mono.Time

	lease      estimate.Timeout
	knownLease time.Duration // the longest that the voters are sure to allow for
	lapsedAt   mono.Time     // the doubt whose lease ran out; Never if that is not why it is on standby
	excused    bool          // the majority was out of reach, so lateness teaches nothing

	reachable     int       // how many voters were, at the last pass
	votersChecked bool      // they have been compared with the members since either last changed
	reviseAt      mono.Time // when they are next brought into line; Never if they are
}

func (e *Election) leasePolicy() *estimate.TimeoutPolicy {
	return &estimate.TimeoutPolicy{Configured: e.port.Timeout, Cap: engine.MaxTimeout, OutageFactor: outageLeases}
}

// takeOffice begins the term that this node has just won. An incumbent carries on without a break.
func (e *Election) takeOffice(now mono.Time, l *lineage) {
	e.bid.lost = false
	t := e.tenure
	if t == nil {
		t = &tenure{
			lineage: l, lease: estimate.NewTimeout(e.timing.lease), knownLease: e.timing.lease,
			doubtAt: mono.Never, lapsedAt: mono.Never, reviseAt: mono.Never,
		}
		// Recent votes show a majority as well as acknowledgements would, a round trip sooner.
		t.acting = now.Sub(e.bid.startedAt) <= t.knownLease
		e.tenure = t
	}
	t.term = e.bid.term
	t.stamp = stamp{term: t.term}
	t.doubtAt = min(t.doubtAt, e.bid.startedAt) // a link may have failed since the votes crossed it
	e.issue(now, t, l.decree.voters)
}

// issue declares the tenure's state, with the given voters, in a new decree.
func (e *Election) issue(now mono.Time, t *tenure, voters voterSet) {
	t.stamp.index++
	d := decree{stamp: t.stamp, leader: e.self, office: standby, lease: t.lease.Current(), voters: voters}
	if t.acting {
		d.office = acting
	}
	t.knownLease = min(t.knownLease, d.lease)
	t.issuedAt, t.committed, t.laterDoubtAt = now, false, mono.Never
	t.reachable, t.votersChecked = 0, false
	e.adopt(now, t.lineage, d)
}

// govern is the leader's part of a pass.
func (e *Election) govern(now mono.Time, t *tenure) {
	l := t.lineage
	if !e.members.canLead(now, e.self) {
		e.vacate(now, t, "it is no longer eligible")
		return
	}
	e.noteDoubts(now, t)
	outbid := e.highest.after(t.term)
	if !t.committed && !outbid && l.summary.acks == enough {
		e.commit(now, t)
	}

	switch {
	case !l.viable():
		t.excused = true
		e.lapse(now, t, "it cannot reach a majority of the voters")
	case t.acting && t.doubtAt != mono.Never && e.reached(now, t.doubtAt.Add(t.knownLease)):
		t.lapsedAt = t.doubtAt
		e.lapse(now, t, "a majority of the voters did not answer in time")
	case t.committed && !outbid:
		e.issueNext(now, t)
	}
}

// noteDoubts starts the lease if anything suggests that the majority may be gone.
func (e *Election) noteDoubts(now mono.Time, t *tenure) {
	l := t.lineage
	reachable := l.reachable.count()
	lostVoter := reachable < t.reachable
	t.reachable = reachable
	if l.doubted || lostVoter || e.highest.after(t.term) {
		t.doubtAt, t.laterDoubtAt = min(t.doubtAt, now), min(t.laterDoubtAt, now)
	}
}

// commit takes the acknowledgement of a majority. It answers the doubts from before the decree.
func (e *Election) commit(now mono.Time, t *tenure) {
	t.committed, t.doubtAt = true, t.laterDoubtAt
	t.knownLease = t.lineage.decree.lease
	took := now.Sub(t.issuedAt)
	inTime := took <= t.knownLease
	if t.acting {
		if inTime {
			t.lease.Heard(e.leasePolicy(), now, took)
		}
		t.excused = false
		return
	}

	// The majority was there all along, only slow. Without a longer lease this would happen for ever.
	if !t.excused && (!inTime || t.lapsedAt != mono.Never) {
		t.lease.FalseTimeout(e.leasePolicy(), now, now.Sub(min(t.lapsedAt, t.issuedAt)))
	}
	t.lapsedAt, t.excused = mono.Never, false
	if inTime {
		t.acting = true
		t.doubtAt = min(t.doubtAt, t.issuedAt)
	}
}

// issueNext issues another decree after a committed one, if there is a reason to.
func (e *Election) issueNext(now mono.Time, t *tenure) {
	d := &t.lineage.decree
	if d.voters.joint() {
		e.issue(now, t, d.voters.settled())
		return
	}
	mustPoll := !t.acting || d.office != acting || t.doubtAt != mono.Never || d.lease != t.lease.Current()
	leaseMayShrink := t.lease.Current() > t.lease.Floor()
	if mustPoll || (leaseMayShrink && e.reached(now, t.issuedAt.Add(leaseReviewPeriod))) {
		e.issue(now, t, d.voters)
		return
	}

	// The members are compared with the voters only after they have had time to settle. Those of
	// one failure then go together, and a cold start takes few changes.
	if !t.votersChecked {
		t.votersChecked = true
		t.reviseAt = min(t.reviseAt, now.Add(e.timing.settle))
	}
	if e.reached(now, t.reviseAt) {
		t.reviseAt = mono.Never
		if next, differs := d.voters.towards(e.members.trusted(), e.self.epoch); differs {
			e.issue(now, t, next)
		}
	}
}

// lapse stops acting, and tells the followers. The decree that does so is also the poll by
// which the leader may resume.
func (e *Election) lapse(now mono.Time, t *tenure, reason string) {
	if t.acting {
		t.acting, e.report.stepDown = false, reason
	}
	if t.lineage.decree.stamp == t.stamp && t.lineage.decree.office == acting {
		e.issue(now, t, t.lineage.decree.voters)
	}
}

// vacate gives the office up, so that the voters choose a successor without waiting.
func (e *Election) vacate(now mono.Time, t *tenure, reason string) {
	e.tenure, e.report.stepDown = nil, reason
	d := t.lineage.decree
	d.stamp.index++
	d.office = vacant
	e.adopt(now, t.lineage, d)
}

// leaveOfficeIfReplaced ends the tenure when there is a newer decree, or a better lineage.
func (e *Election) leaveOfficeIfReplaced(now mono.Time) {
	switch t := e.tenure; {
	case t == nil:
	case t.lineage.decree.stamp != t.stamp:
		e.tenure, e.report.stepDown = nil, "another node was elected"
	case t.lineage != e.current:
		e.lapse(now, t, "its voters have met a better set")
		e.tenure = nil
	}
}

// Resign hands the lead on, if this node has it and another could take it.
func (e *Election) Resign(now mono.Time) {
	e.leaveOfficeIfReplaced(now)
	t := e.tenure
	if t != nil && len(e.members.succession(now, &t.lineage.decree)) > 1 {
		e.vacate(now, t, "it resigned")
	}
}

package election

import (
	"time"

	"github.com/vigil-fd/vigil/cluster/internal/consensus"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// A successor waits out what the lease has learnt. So that is at most this many times the least
	// lease, except while one check after another is slow.
	outageLeases = 3
	// While its lease is longer than it need be, the leader checks its quorum this often, to find out if the lease can shrink.
	leaseReviewPeriod = time.Minute
)

// leaderState is the state of the node that has won the present term.
//
//	                 a quorum check is not answered within the lease,
//	                 or the majority is out of reach
//	won ──▶ active ─────────────────────────────────────────────▶ unconfirmed
//	                ◀─────────────────────────────────────────────
//	                 an entry is committed within the lease
//
// Invariant: while active, a quorum has backed this node since every check that was requested before checkAt.
type leaderState struct {
	group  *group
	active bool

	term       uint64    // the number of the term that it last won
	token      uint64    // of the application's term; 0 while there is none
	awakeUntil time.Time // by the Clock; if the next pass comes later, this node was paused
	pausedAt   mono.Time // when it found that, unless a quorum has answered since; otherwise Never

	handover      *handover // nil unless one is under way
	rivalsChecked bool      // the members' fitness has been compared with its own since they last changed

	proposedAt mono.Time // of its last entry
	// checkAt is the earliest request for a quorum check that no committed entry has answered, and
	// laterCheckAt the earliest since the last entry was proposed. Each is Never if there is none.
	checkAt, laterCheckAt mono.Time

	lease      estimate.Timeout
	knownLease time.Duration // the longest that the voters are sure to allow for
	failedAt   mono.Time     // the check whose lease ran out; Never if that is not why it is unconfirmed
	// wasCutOff says that this node was paused, or could not reach a majority. The next commit is then
	// late for that reason, and not because the network is slow, so it must not lengthen the lease.
	wasCutOff bool

	reachable     int             // how many voters were, at the last pass
	votersChecked bool            // they have been compared with the members since either last changed
	reviseAt      mono.Time       // when they are next brought into line; Never if they are
	change        *change         // nil until the present joint configuration is first committed
	gone          map[uint64]bool // the epochs of the voters that have left or been removed since the last change
}

func (e *Election) leasePolicy() *estimate.TimeoutPolicy {
	return &estimate.TimeoutPolicy{Cap: engine.MaxTimeout, OutageFactor: outageLeases}
}

// announcement returns what the leader's next entry tells the followers.
func (l *leaderState) announcement() consensus.Announcement {
	if l.active {
		return consensus.Announcement{Status: consensus.StatusActive, Lease: l.lease.Current()}
	}
	return consensus.Announcement{Status: consensus.StatusUnconfirmed, Lease: l.lease.Current()}
}

// becomeLeader begins the term that this node has just won. An incumbent carries on without a break.
func (e *Election) becomeLeader(now mono.Time, g *group) {
	e.candidacy.pending = false
	l := e.leader
	if l == nil {
		l = &leaderState{
			group: g, lease: estimate.NewTimeout(e.timing.lease), knownLease: e.timing.lease,
			pausedAt: mono.Never, checkAt: mono.Never, failedAt: mono.Never, reviseAt: mono.Never,
		}
		// Recent votes show a majority as well as acknowledgements would, a round trip sooner.
		l.active = now.Sub(e.candidacy.startedAt) <= l.knownLease
		e.leader = l
	}
	l.checkAt = min(l.checkAt, e.candidacy.startedAt) // a link may have failed since the votes crossed it
	l.term, l.change = e.candidacy.term.Number, nil
	e.node.BecomeLeader(g.Group, l.announcement())
	e.proposed(now, l)
}

// announce proposes an entry with the same voters, which is also how the leader checks its quorum.
func (e *Election) announce(now mono.Time, l *leaderState) {
	if e.node.Announce(l.announcement()) {
		e.proposed(now, l)
	}
}

// proposed must be called after each new entry of this node's.
func (e *Election) proposed(now mono.Time, l *leaderState) {
	l.knownLease = min(l.knownLease, l.lease.Current())
	l.proposedAt, l.laterCheckAt = now, mono.Never
	l.reachable, l.votersChecked = 0, false
	e.changed(now, l.group)
}

// tickLeader is the leader's part of a pass.
func (e *Election) tickLeader(now mono.Time, l *leaderState) {
	if e.tickHandover(now, l) {
		return
	}
	e.noticePause(now, l)
	e.noteChecks(now, l)
	e.noteGone(l)
	if e.node.Commit() {
		e.committed(now, l)
	}
	e.tickTerm(now, l)

	switch {
	case !l.group.viable():
		l.wasCutOff = true
		e.deactivate(now, l, "it cannot reach a majority of the voters")
	case l.active && l.checkAt != mono.Never && e.waitUntil(now, l.checkAt.Add(l.knownLease)):
		l.failedAt = l.checkAt
		e.deactivate(now, l, "a majority of the voters did not answer in time")
	case e.needsToken(l) && e.isSpent(l):
		e.tickCandidate(now, l.group)
	case e.node.HasCommitted():
		e.proposeNext(now, l)
	}
}

// noteChecks starts the lease if anything suggests that the majority may be gone.
func (e *Election) noteChecks(now mono.Time, l *leaderState) {
	reachable := l.group.reachable.Count()
	lostVoter := reachable < l.reachable
	l.reachable = reachable
	if l.group.progress.checkQuorum || lostVoter || e.node.IsOutbid() {
		l.requestCheck(now)
	}
}

func (l *leaderState) requestCheck(now mono.Time) {
	l.checkAt, l.laterCheckAt = min(l.checkAt, now), min(l.laterCheckAt, now)
}

// committed takes the commit of the leader's entry, which answers the checks from before it was proposed.
func (e *Election) committed(now mono.Time, l *leaderState) {
	l.checkAt = l.laterCheckAt
	if l.proposedAt >= l.pausedAt {
		l.pausedAt = mono.Never
	}
	l.knownLease = l.group.Entry().Lease
	took := now.Sub(l.proposedAt)
	inTime := took <= l.knownLease
	if l.active {
		if inTime {
			l.lease.Heard(e.leasePolicy(), now, took)
		}
		l.wasCutOff = false
		return
	}

	// The majority was there all along, only slow. Without a longer lease this would happen for ever.
	if !l.wasCutOff && (!inTime || l.failedAt != mono.Never) {
		l.lease.FalseTimeout(e.leasePolicy(), now, now.Sub(min(l.failedAt, l.proposedAt)))
	}
	l.failedAt, l.wasCutOff = mono.Never, false
	if inTime {
		l.active = true
		l.checkAt = min(l.checkAt, l.proposedAt)
	}
}

// proposeNext proposes another entry after a committed one, if there is a reason to.
func (e *Election) proposeNext(now mono.Time, l *leaderState) {
	config := l.group.Entry().Config
	mustCheck := !l.active || l.checkAt != mono.Never || l.group.Entry().Announcement != l.announcement()
	switch {
	case mustCheck:
		e.announce(now, l)
	case config.Joint():
		e.completeChange(now, l)
	default:
		e.beginChange(now, l)
	}
	if e.node.HasCommitted() {
		e.reviewLease(now, l)
	}
}

// reviewLease checks the quorum now and then, to find out if a raised lease can shrink. It comes
// after any change of voters, because on a slow network a review is always due.
func (e *Election) reviewLease(now mono.Time, l *leaderState) {
	lease, after := l.lease.Current(), leaseReviewPeriod
	if lease > outageLeases*e.timing.lease {
		after = e.timing.lease // so long a lease must end as soon as the slowness does
	}
	if lease > l.lease.Floor() && e.waitUntil(now, l.proposedAt.Add(after)) {
		e.announce(now, l)
	}
}

// deactivate stops leading, and tells the followers. The entry that does so is also the quorum
// check by which the leader may resume.
func (e *Election) deactivate(now mono.Time, l *leaderState, reason string) {
	if l.active {
		l.active, l.token, e.report.stepDown = false, 0, reason
		e.tokens.own = max(e.tokens.own, l.term)
	}
	if l.group.Entry().Status == consensus.StatusActive {
		e.announce(now, l)
	}
}

// stepDown gives the lead up and says so, so that the voters choose a successor without waiting.
func (e *Election) stepDown(now mono.Time, l *leaderState, reason string) {
	e.node.Announce(consensus.Announcement{Status: consensus.StatusNone, Lease: l.group.Entry().Lease})
	e.changed(now, l.group)
	e.dropLead()
	e.report.stepDown = reason
}

func (e *Election) dropLead() {
	e.node.StepDown()
	e.leader = nil
}

// dropLeadIfReplaced stops leading when there is a newer entry, or a better group.
func (e *Election) dropLeadIfReplaced(now mono.Time) {
	switch l := e.leader; {
	case l == nil:
	case !e.node.IsLeader():
		e.dropLead()
		e.report.stepDown = "another node was elected"
	case l.group != e.current:
		e.deactivate(now, l, "its voters have met a better set")
		e.dropLead()
	}
}

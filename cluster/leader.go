package cluster

import (
	"context"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Leader returns the node that this one takes to lead. It is "" while there is none, as on the
// smaller side of a split, and after Close. It is this node only while its term is valid. It takes no lock.
func (n *Node) Leader() vigil.ID {
	outcome := n.machine.outcome
	leader := outcome.Leader()
	if leader == n.id && !outcome.Term().InForce() {
		return ""
	}
	return leader
}

// Candidates returns the leader and then those who would succeed it, best first, in a new slice.
// It is empty when there is no leader.
func (n *Node) Candidates() (ids []vigil.ID) {
	n.core.Read(func() {
		if n.Leader() != "" {
			ids = n.machine.election.Candidates(n.machine.tickedAt)
		}
	})
	return ids
}

// Voters returns, in order, the members of which a leader needs a majority. They follow the trusted
// members while there is a leader. Without one they stay as they are, so they show who is missing.
func (n *Node) Voters() (ids []vigil.ID) {
	n.core.Read(func() { ids = n.machine.election.Voters() })
	return ids
}

// OnLeader calls f with the present leader, which may be "", and then with each new one: in
// order, one at a time, and never under a lock. If f lags far behind, it skips to the latest.
// Calls end with cancel or Close.
func (n *Node) OnLeader(f func(vigil.ID)) (cancel func()) {
	n.core.Read(func() { cancel = n.machine.outcome.Subscribe(f) })
	return cancel
}

// Lead calls work, on the caller's goroutine, in each term in which this node is the leader.
// [vigil.TermOf] gives the term from work's context. That context ends with the cause
// [vigil.ErrHandover] when the lead is to move as planned, which then waits for work to return,
// or with [vigil.ErrDeposed] when the term is over. If work returns early, the node still leads,
// and work is not called again until its next term. That begins at once if work had found its term
// invalid, as it is for a moment after a short pause.
//
// This is not a lock: work on another node may overlap with it, for up to twice Timeout after a
// split. Where that would do harm, send the term's token with each write, or use package lease.
//
// Lead returns when work has, and either ctx has ended (with its error) or the node is closed
// (with [vigil.ErrClosed]). The lead goes to a node that is in Lead if there is one, and
// otherwise to any that is eligible.
func (n *Node) Lead(ctx context.Context, work func(context.Context)) error {
	return n.machine.outcome.Lead(ctx, name, n.Done(), work)
}

// Resign hands the lead to another node, if this one has it. The work of Lead is cancelled with
// [vigil.ErrHandover], and the lead moves when that has returned, or after Options.Drain. The node
// stays eligible, but comes after the others for a while. If no other could do the work as well,
// nothing happens. Resign does not block, so the work may call it.
func (n *Node) Resign() { n.tell(n.machine.election.Resign) }

// SetEligible says whether this node may lead, as it may at first if its Role allows. A leader that
// becomes ineligible hands over as in Resign, even if nobody can succeed it. It still votes.
func (n *Node) SetEligible(eligible bool) {
	m := n.machine
	n.tell(func(mono.Time) { m.election.SetEligible(eligible && m.role.mayLead() && !m.shuttingDown) })
}

// tell runs f as a step, unless the node is closed and so has no part in the election.
func (n *Node) tell(f func(now mono.Time)) {
	_ = n.core.Step(func(now mono.Time) error {
		f(now)
		return nil
	})
}

// Remove is an operator's word that a member which is not trusted is gone for good. A side that
// has no majority elects a leader once each of its missing voters has been removed, at any of its
// nodes. If they are in fact running elsewhere, there are then two leaders. While there is a
// leader, the dead stop being voters by themselves, except that silence takes no fleet below three voters.
func (n *Node) Remove(id vigil.ID) error {
	return n.core.Step(func(now mono.Time) error { return n.machine.election.Remove(now, id) })
}

package cluster

import (
	"context"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// Leader returns the node that this one takes to lead. It is "" while there is none, as on the
// smaller side of a split, and after Close. It is this node only while the work of Lead may run
// here. It takes no lock.
func (n *Node) Leader() vigil.ID { return n.machine.outcome.Leader() }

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

// Lead calls work, on the caller's goroutine, each time that this node becomes the leader, with a
// context that is cancelled when it no longer is. If work returns early, the node still leads, and
// work is not called again until its next term.
//
// This is not a lock: work on another node may overlap with it, for up to twice Timeout after a
// split, and for as long as this process was paused. In a fleet of two, the survivor of the
// leader's crash leads only with Options.MinorityAfter.
//
// Lead returns when work has, and either ctx has ended (with its error) or the node is closed
// (with [vigil.ErrClosed]). The node may lead whether or not Lead runs: to stop, use SetEligible or Close.
func (n *Node) Lead(ctx context.Context, work func(context.Context)) error {
	return n.machine.outcome.Lead(ctx, name, n.Done(), work)
}

// Resign hands the lead to another node at once, if this one has it. The node stays eligible,
// and leads on if there is no other.
func (n *Node) Resign() {
	_ = n.core.Step(func(now mono.Time) error { // a closed node has no lead to give up
		n.machine.election.Resign(now)
		return nil
	})
}

// SetEligible says whether this node may lead, as it may at first. A leader that becomes
// ineligible hands over at once. It still votes.
func (n *Node) SetEligible(eligible bool) {
	m := n.machine
	_ = n.core.Step(func(now mono.Time) error { // a closed node cannot lead in any case
		m.candidacy.Eligible = eligible
		m.core.SetMeta(now, m.meta())
		return nil
	})
}

// Remove is an operator's word that a member which is not trusted is gone for good. A side that
// has no majority elects a leader once each of its missing voters has been removed, at any of its
// nodes. If they are in fact running elsewhere, there are then two leaders. While there is a
// leader, the dead stop being voters by themselves, and Remove has nothing to do.
func (n *Node) Remove(id vigil.ID) error {
	return n.core.Step(func(now mono.Time) error { return n.machine.election.Remove(now, id) })
}

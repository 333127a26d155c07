package election

import (
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file is how the leader keeps the voters in line with the members.

// fewestVoters is the number below which silence does not take the voters, as in Jajodia and
// Mutchler's hybrid of static and dynamic voting. Of two voters only one can outlive the other.
// So a third that is merely away is kept: when it returns, any two of the three are a quorum.
const fewestVoters = 3

// largeFleet is the number of voters from which a change waits for the whole of timing.settle.
const largeFleet = 64

// beginChange starts a change of the voters, if the members call for one.
func (e *Election) beginChange(now mono.Time, l *leaderState) {
	// The members are compared with the voters only after they have had time to settle, so that a
	// large cold start takes few changes. A small fleet waits less: its changes are cheap, and until
	// a newcomer votes, it does not help the fleet to survive a loss.
	if !l.votersChecked {
		l.votersChecked = true
		settle := e.timing.settle * time.Duration(min(len(l.group.voters()), largeFleet)) / largeFleet
		l.reviseAt = min(l.reviseAt, now.Add(settle))
	}
	if !e.waitUntil(now, l.reviseAt) {
		return
	}
	l.reviseAt = mono.Never
	if e.node.BeginChange(e.wantedVoters(l), l.announcement()) {
		e.proposed(now, l)
	}
	l.gone = nil
}

// wantedVoters returns the trusted members whose role has a vote, the longest-serving first.
// Silent voters make up the number, and come last so that a tie does not fall to one of them.
func (e *Election) wantedVoters(l *leaderState) []quorum.Instance {
	trusted := e.members.voting(e.members.trusted())
	unplaced := make(map[quorum.Instance]bool, len(trusted)) // those left after the voters are the newcomers
	for _, m := range trusted {
		unplaced[m] = true
	}
	var wanted, silent []quorum.Instance
	for _, voter := range l.group.voters() {
		switch {
		case unplaced[voter]:
			wanted = append(wanted, voter)
			delete(unplaced, voter)
		case !l.gone[voter.Epoch] && e.members.mayReturn(voter):
			silent = append(silent, voter)
		}
	}
	for _, m := range trusted {
		if unplaced[m] {
			wanted = append(wanted, m)
		}
	}
	room := max(fewestVoters-len(wanted), 0)
	return append(wanted, silent[:min(len(silent), room)]...)
}

// mayReturn reports whether nothing is known against an instance but its silence.
func (ms *members) mayReturn(i quorum.Instance) bool {
	m, known := ms.byID[i.ID]
	return !known || (m.epoch == i.Epoch && m.reason == vigil.ReasonSilent && !m.NonVoter)
}

// noteGone keeps the voters that have left or been removed until the next change. The gossip forgets them with each new entry.
func (e *Election) noteGone(l *leaderState) {
	if l.group.progress.gone == 0 {
		return
	}
	gone := l.group.Gossip().Gone
	for i, voter := range l.group.voters() {
		if gone.Has(i) && !l.gone[voter.Epoch] {
			if l.gone == nil {
				l.gone = make(map[uint64]bool)
			}
			l.gone[voter.Epoch], l.votersChecked = true, false
		}
	}
}

// change is the first commit of a joint configuration.
type change struct {
	committedAt mono.Time
	acks        quorum.Set
}

// completeChange leaves the joint configuration once no voter can be left behind on the old one.
func (e *Election) completeChange(now mono.Time, l *leaderState) {
	if l.change == nil {
		l.change = &change{committedAt: now, acks: slices.Clone(l.group.Gossip().Acks)}
	}
	hasHadTime := e.waitUntil(now, l.change.committedAt.Add(e.timing.catchUp))
	switch {
	case e.node.CompleteChange(e.votersInTouch(now, l, hasHadTime), l.announcement()):
		l.change = nil
		e.proposed(now, l)
	case hasHadTime && e.waitUntil(now, l.proposedAt.Add(e.timing.catchUp)):
		// Too few of those that committed it are left. A new entry finds another quorum.
		l.change = nil
		e.announce(now, l)
	}
}

// votersInTouch returns the voters that must have acknowledged the joint entry before the change
// is complete. See consensus.Node.WitnessExit. At first they are all that might witness an exit.
// After catchUp, those that made the first commit are enough: they have held the entry for so
// long that every witness of their own exits has it too.
func (e *Election) votersInTouch(now mono.Time, l *leaderState, hasHadTime bool) (inTouch quorum.Set) {
	gossip := l.group.Gossip()
	for i, voter := range l.group.voters() {
		m := e.members.byID[voter.ID]
		var counts bool
		switch {
		case hasHadTime:
			counts = l.change.acks.Has(i) && gossip.Acks.Has(i) && l.group.reachable.Has(i)
		case gossip.Acks.Has(i):
			counts = l.group.reachable.Has(i)
		case gossip.Left.Has(i) || m.epoch != voter.Epoch || m.hasEnded:
		default:
			counts = m.responsive(now) || !e.waitUntil(now, m.unresponsiveAt.Add(e.timing.linger))
		}
		if counts {
			inTouch.Add(i)
		}
	}
	return inTouch
}

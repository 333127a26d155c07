package election

import (
	"maps"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster/internal/quorum"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides whether this node was in touch with an instance until its proven exit, and may
// therefore strike it from the voters. consensus.Node.WitnessExit says why that matters.

// WasInTouch says that a link to the instance with the given epoch has been up until now, and when it last heard that instance.
func (e *Election) WasInTouch(now mono.Time, epoch uint64, lastContact mono.Time) {
	maps.DeleteFunc(e.witnessUntil, func(_ uint64, until mono.Time) bool { return until < now })
	// The link may go down a moment before the proof arrives. One that has learnt a long timeout may be up and out of date.
	e.witnessUntil[epoch] = min(now.Add(e.timing.proofDelay), lastContact.Add(e.timing.inTouchFor))
}

// ExitProven takes the proof that an instance's process has ended.
func (e *Election) ExitProven(now mono.Time, epoch uint64) {
	until, wasNeighbour := e.witnessUntil[epoch]
	if wasNeighbour && now <= until && e.current != nil && e.allGuardChanges(e.current) {
		e.node.WitnessExit(e.current.Group, epoch)
		e.membersChanged()
	}
}

// allGuardChanges reports whether every member that could have led waits for the witnesses before
// it completes a change of the voters. Releases without traits do not.
func (e *Election) allGuardChanges(g *group) bool {
	unguarded := make(map[uint64]bool) // by epoch; one that is not trusted counts only if it is a voter
	for _, m := range e.members.byID {
		switch {
		case m.HasTraits || m.status == vigil.Left:
		case m.status == vigil.Trusted:
			return false
		default:
			unguarded[m.epoch] = true
		}
	}
	return !slices.ContainsFunc(g.voters(), func(voter quorum.Instance) bool { return unguarded[voter.Epoch] })
}

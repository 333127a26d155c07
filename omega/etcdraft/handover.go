package etcdraft

import (
	"cmp"
	"maps"
	"slices"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/tracker"
)

// maxHandOverGap caps the wait between two attempts to hand over, in election timeouts.
const maxHandOverGap = 64

// handOver paces an unhealthy leader's attempts to pass the lead on. Until it recovers, they come
// ever more rarely: Raft drops proposals for an election timeout during one that fails, and two
// nodes that wrongly take each other for healthy would pass the lead to and fro.
type handOver struct {
	gap       int // ticks as leader from the last attempt to the next; 0 before the first
	ticksLeft int
}

// handOverIfDue is called at each tick of an unhealthy leader. If no voter is healthy, it leads on.
func (e *elections) handOverIfDue() {
	h := &e.handOver
	h.ticksLeft = max(h.ticksLeft-1, 0)
	node, canTransfer := e.raft.(transferrer)
	if !canTransfer || h.ticksLeft > 0 {
		return
	}
	successors := e.healthySuccessors(node.Status())
	if len(successors) == 0 {
		return
	}
	node.TransferLeader(successors[0])
	h.gap = min(2*max(h.gap, e.electionTicks), maxHandOverGap*e.electionTicks)
	h.ticksLeft = h.gap
}

// healthySuccessors returns the healthy voters that are keeping up with this leader:
// those with the longest log first, and among equals the oracle's choice.
func (e *elections) healthySuccessors(status raft.Status) []uint64 {
	voters := slices.Sorted(maps.Keys(status.Config.Voters.IDs()))
	successors := slices.DeleteFunc(voters, func(id uint64) bool {
		progress := status.Progress[id]
		keepsUp := progress.RecentActive && progress.State == tracker.StateReplicate
		return !keepsUp || !e.verdicts.isHealthy(e.opts.Name(id))
	})
	candidates := e.oracle.Candidates()
	place := func(id uint64) int {
		if i := slices.Index(candidates, e.opts.Name(id)); i >= 0 {
			return i
		}
		return len(candidates)
	}
	slices.SortStableFunc(successors, func(a, b uint64) int {
		return cmp.Or(cmp.Compare(status.Progress[b].Match, status.Progress[a].Match), cmp.Compare(place(a), place(b)))
	})
	return successors
}

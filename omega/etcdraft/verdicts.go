package etcdraft

import (
	"sync"

	"github.com/vigil-fd/vigil"
)

// A verdict is what the oracle says of a leader, as far as elections care.
type verdict uint8

const (
	heard     verdict = iota // it is trusted, or the oracle does not know it
	paused                   // it is trusted, but its kernel says that its process is not running
	unhealthy                // it is trusted, but says that its service is not working
	silent                   // it is suspected, or another instance has its ID
	departed                 // it has left, or its process has exited
)

// verdicts reads the oracle. Oracle.Status does not tell an exit or a pause from
// silence, nor one instance from the next, so those are taken from the oracle's events.
//
// Invariant: members has only those that are in the oracle's view.
type verdicts struct {
	oracle Oracle

	// mu is not the Driver's lock, so that an event never waits for the Raft node.
	mu      sync.Mutex
	members map[vigil.ID]vigil.Member
}

func newVerdicts(oracle Oracle) *verdicts {
	return &verdicts{oracle: oracle, members: make(map[vigil.ID]vigil.Member)}
}

func (v *verdicts) note(e vigil.Event) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if e.Status == vigil.Unknown {
		delete(v.members, e.ID)
	} else {
		v.members[e.ID] = e.Member
	}
}

func (v *verdicts) member(id vigil.ID) vigil.Member {
	v.mu.Lock()
	defer v.mu.Unlock()
	return v.members[id]
}

// of gives the verdict on the instance of id that had the given epoch, which is 0 if it was not known.
func (v *verdicts) of(id vigil.ID, epoch uint64) verdict {
	status, latest := v.oracle.Status(id), v.member(id)
	restarted := epoch != 0 && latest.Epoch != epoch

	// An event may lag behind the status, so a reason counts only with the status that it fits.
	switch {
	case status == vigil.Left, status == vigil.Suspected && latest.Reason == vigil.ReasonExited:
		return departed
	case status == vigil.Suspected || restarted:
		return silent
	case status == vigil.Trusted && latest.Reason == vigil.ReasonPaused:
		return paused
	case status == vigil.Trusted && latest.Reason == vigil.ReasonUnhealthy:
		return unhealthy
	}
	return heard
}

func (v *verdicts) isUnhealthy(id vigil.ID) bool { return v.of(id, 0) == unhealthy }

// isHealthy is false for a member that the oracle does not know, since it cannot vouch for that.
func (v *verdicts) isHealthy(id vigil.ID) bool {
	return v.oracle.Status(id) == vigil.Trusted && v.of(id, 0) == heard
}

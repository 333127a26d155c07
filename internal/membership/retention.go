package membership

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file decides how long a member stays in the View.

// pin lists a configured member, which is suspected if it is never heard, and is never
// forgotten. It reports false if the roster has no room for it.
func (v *verdicts[V]) pin(now mono.Time, peer vigil.Peer) bool {
	slot, ok := v.tables.Acquire(peer.ID)
	if !ok {
		return false
	}
	defer v.tables.Release(slot) // by then the View holds a reference of its own

	state := v.state(slot)
	state.pins++
	if !state.listed {
		unknown := vigil.Member{ID: peer.ID, Addr: peer.Addr}
		v.set(now, slot, unknown, unknown)
		// The hold-down follows, so that the verdict comes one Timeout from now.
		v.timers.restart(slot, startUpTimer, now.Add(v.port.Timeout-baseHoldDown(v.port.Timeout)))
	}
	return true
}

// unpin undoes one pin.
func (v *verdicts[V]) unpin(now mono.Time, id vigil.ID) {
	slot, _ := v.tables.Slot(id)
	v.state(slot).pins--
	status := v.port.Member(id).Status
	if status == vigil.Suspected || status == vigil.Left {
		// Its retention may have ended while it was pinned.
		v.timers.start(slot, retentionTimer, now.Add(v.retention))
	}
}

// forgetOldest ends the retention of the member that has been gone longest. It reports
// false if no member is gone.
func (v *verdicts[V]) forgetOldest(now mono.Time) bool {
	timer, ok := v.timers.popOldestRetention()
	if !ok {
		return false
	}
	// Its reports would hold on to the slot that is needed.
	v.tables.DropReports(timer.slot, func(*table.Report) bool { return true })
	v.forget(now, timer.slot)
	return true
}

// forget takes a member that is Suspected or Left out of the View, unless it is pinned.
func (v *verdicts[V]) forget(now mono.Time, slot table.Slot) {
	if v.state(slot).pins > 0 {
		return
	}
	was := v.port.Member(v.tables.ID(slot))
	for kind := range timerKinds {
		if !kind.isForReports() {
			v.timers.stop(slot, kind)
		}
	}
	v.forgetEpochs(slot)
	*v.state(slot) = memberState{}
	v.port.Forget(was.ID)
	v.onChange(now, slot, was, vigil.Member{ID: was.ID})
	v.tables.Forget(slot)

	// It may be back in the table, with a timer that has just been stopped. It is then a new member.
	if record, _, _ := v.tables.Own(slot); record != nil {
		v.review(now, slot)
	}
}

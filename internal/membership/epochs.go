package membership

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file tells a restart from an ID conflict. Epochs have no order, so when the table shows
// a member's previous epoch again, either a neighbour has yet to hear of the restart, or two
// live processes share the ID. The first passes, and the second lasts.

const (
	// Each time that the View goes back to the previous epoch, the next return must last
	// four times as long, up to this many times: 64 Timeouts. So a conflict makes few events.
	maxReturns = 3

	// Neighbours that disagree on an epoch for this many Timeouts show an ID conflict. After
	// a restart they agree well within staleTableTimeouts.
	conflictTimeouts = 10
)

// previousEpoch is the epoch that a member had before the one in the View.
type previousEpoch struct {
	epoch   uint64
	returns int // how many times in a row the View has gone back and forth
}

// epochChanged remembers the epoch that a member is about to lose.
func (v *verdicts[V]) epochChanged(now mono.Time, c memberCase) {
	if c.was.Epoch == 0 {
		return
	}
	next := previousEpoch{epoch: c.was.Epoch}
	if before := v.previous[c.slot]; before.epoch == c.record.Epoch {
		next.returns = min(before.returns+1, maxReturns)
	}
	if v.previous == nil {
		v.previous = make(map[table.Slot]previousEpoch)
	}
	v.previous[c.slot] = next
	v.watchForConflict(now, c.slot)
}

// trustIfItLasts handles a table that shows a member's previous epoch.
func (v *verdicts[V]) trustIfItLasts(now mono.Time, c memberCase) {
	wait := v.port.Timeout
	if c.was.Status == vigil.Trusted { // otherwise there is no live instance to protect
		wait <<= 2 * v.previous[c.slot].returns
	}
	v.timers.stop(c.slot, holdDownTimer)
	v.timers.start(c.slot, previousEpochTimer, now.Add(wait))
}

// previousEpochLasted goes back to a member's previous instance, unless a report about that
// instance is still awaiting its refutation.
func (v *verdicts[V]) previousEpochLasted(now mono.Time, c memberCase) {
	if c.record == nil {
		return
	}
	if report := v.tables.Report(c.slot, c.record.Epoch); report != nil && !report.Confirmed {
		v.timers.start(c.slot, previousEpochTimer, now.Add(v.port.Timeout))
		return
	}
	v.trust(now, c)
}

// watchForConflict notes that two epochs of a member have just been seen.
func (v *verdicts[V]) watchForConflict(now mono.Time, slot table.Slot) {
	// A restart takes longer to spread where the links have had to learn longer timeouts.
	timeout := max(v.port.Timeout, v.summariseLinks(now).longestTimeout)
	v.timers.restart(slot, conflictTimer, now.Add(conflictTimeouts*timeout))
}

// reportConflict reports an ID conflict if the neighbours still disagree, and keeps watching.
func (v *verdicts[V]) reportConflict(now mono.Time, slot table.Slot) {
	other := v.tables.Conflicting(slot)
	if other == nil {
		return
	}
	// A live instance refutes a report. While one stands, a restart may still be spreading over slow links.
	mine, _, _ := v.tables.Own(slot)
	restarting := v.tables.Report(slot, mine.Epoch) != nil || v.tables.Report(slot, other.Epoch) != nil
	if !restarting {
		v.port.Duplicate(other.ID, v.port.Member(other.ID).Addr, other.Addr)
	}
	v.watchForConflict(now, slot)
}

func (v *verdicts[V]) forgetEpochs(slot table.Slot) {
	delete(v.previous, slot)
	if len(v.previous) == 0 {
		v.previous = nil
	}
}

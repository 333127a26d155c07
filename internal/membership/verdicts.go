package membership

import (
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/dense"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// A tombstone is passed on for this many Timeouts. By then each link has either
// delivered it or timed out.
const tombstoneTimeouts = 2

// verdicts turns this node's table into its View, by the rules in transitions.
//
// Invariants between steps, which checkInvariants in the tests verifies:
//   - A member is in the View exactly if its state is listed, and then holds one reference to its slot.
//   - Only a listed member has timers, apart from those about conflicts and reports.
//   - A member with reports has a reportExpiryTimer.
//   - A member that is Suspected or Left, and is not pinned, has a retentionTimer. A Trusted one has none.
type verdicts[V any] struct {
	port       *engine.Port
	tables     *table.Tables[V]
	retention  time.Duration
	hasOverlay bool // this node replaces the links that it loses

	members  []memberState // by slot
	previous map[table.Slot]previousEpoch
	timers   timers
	holdDown holdDown
	// lastArrival is when a member last joined, restarted or proved that it was back.
	lastArrival mono.Time

	// isSyncing reports whether a member answers on a link that is not up yet.
	isSyncing func(vigil.ID) bool
	// summariseLinks describes this node's own links.
	summariseLinks func(mono.Time) linkSummary
	// onChange is called with each verdict, whether or not anything in it is new.
	onChange func(now mono.Time, slot table.Slot, was, is vigil.Member)
	// onReport is called with each report that is new or has changed.
	onReport func(now mono.Time)
}

// memberState is what is kept for every member, beside its entry in the View.
type memberState struct {
	version uint32 // of the record whose address and metadata the View shows
	pins    uint16 // how many settings name the member; it is never forgotten while any does
	listed  bool   // it is in the View

	// What the record with that version says beside the address and metadata.
	unhealthy bool
	traits    string
}

// memberCase is all that a review knows about one member.
type memberCase struct {
	slot   table.Slot
	was    vigil.Member  // the verdict so far; zero if the member is not in the View
	record *table.Record // its record in this node's table; nil if it has none
	hops   int
}

func (v *verdicts[V]) state(slot table.Slot) *memberState {
	v.members = dense.Grow(v.members, int(slot)+1)
	return &v.members[slot]
}

// resize gives back the memory of slots that the tables no longer have.
func (v *verdicts[V]) resize() { v.members = dense.Fit(v.members, v.tables.Len()) }

func (v *verdicts[V]) lookUp(slot table.Slot) memberCase {
	record, _, hops := v.tables.Own(slot)
	return memberCase{slot, v.port.Member(v.tables.ID(slot)), record, hops}
}

func (v *verdicts[V]) sighting(c memberCase) sighting {
	switch {
	case c.record == nil:
		return absent
	case c.record.Epoch == c.was.Epoch:
		return sameInstance
	case c.record.Epoch == v.previous[c.slot].epoch:
		return previousInstance
	}
	return newInstance
}

// review brings the verdict on a member closer to the table, after its entry has changed.
func (v *verdicts[V]) review(now mono.Time, slot table.Slot) { v.decide(now, v.lookUp(slot), false) }

// decide takes the action that transitions gives. heldDown says that a hold-down has just run its course.
func (v *verdicts[V]) decide(now mono.Time, c memberCase, heldDown bool) {
	seen := v.sighting(c)
	if seen != previousInstance {
		v.timers.stop(c.slot, previousEpochTimer)
	}
	if seen == absent && c.was.ID == "" {
		return // it came and went between two reviews
	}
	switch transitions[c.was.Status][seen] {
	case keep:
		v.timers.stop(c.slot, holdDownTimer)
		if v.reason(c.slot, c.was.Epoch, c.was.Status) == vigil.ReasonExited {
			v.set(now, c.slot, c.was, c.was) // the reason has come after the verdict
		}
	case trust:
		v.trust(now, c)
	case suspectAfterHoldDown:
		v.suspectAfterHoldDown(now, c, heldDown)
	case trustUnlessStale:
		v.trustUnlessStale(now, c, heldDown)
	case trustIfItLasts:
		v.trustIfItLasts(now, c)
	}
}

func (v *verdicts[V]) suspectAfterHoldDown(now mono.Time, c memberCase, heldDown bool) {
	aboutToArrive := c.was.Status == vigil.Unknown && v.isSyncing(c.was.ID)
	graceEnds := v.holdDown.graceEnds
	if report := v.tables.Report(c.slot, c.was.Epoch); report != nil && report.Confirmed {
		graceEnds = v.holdDown.reportGraceEnds
	}
	if heldDown && now >= graceEnds && !aboutToArrive {
		v.markGone(now, c, vigil.Suspected)
		return
	}
	wait := v.holdDown.length
	if !heldDown {
		wait = v.holdDown.lengthFor(now, v.port.Timeout, v.absenceOf(c))
	}
	ends := max(now.Add(wait), graceEnds)
	v.timers.restart(c.slot, holdDownTimer, min(ends, v.timers.due(c.slot, holdDownTimer)))
}

func (v *verdicts[V]) absenceOf(c memberCase) absence {
	return absence{
		report:     v.tables.Report(c.slot, c.was.Epoch),
		isNewcomer: v.timers.due(c.slot, newcomerTimer) != mono.Never,
		hasOverlay: v.hasOverlay,
	}
}

// trustUnlessStale handles a suspected member that is back in the table. A direct link or a
// newer version shows that it is alive. A mere second-hand entry must outlast a hold-down.
func (v *verdicts[V]) trustUnlessStale(now mono.Time, c memberCase, heldDown bool) {
	isAlive := c.hops == 1 || c.record.Version > v.state(c.slot).version
	if isAlive {
		v.lastArrival = now
	}
	isStale := mayBeStale(now, v.port.Timeout, v.suspectedAt(c.slot), v.lastArrival)
	if isAlive || (heldDown && !isStale) {
		v.trust(now, c)
		return
	}
	v.timers.start(c.slot, holdDownTimer, now.Add(v.holdDown.length))
}

// suspectedAt returns when a member was suspected, or BeforeStart if that was more than Retention ago.
func (v *verdicts[V]) suspectedAt(slot table.Slot) mono.Time {
	forgetAt := v.timers.due(slot, retentionTimer)
	if forgetAt == mono.Never {
		return mono.BeforeStart
	}
	return forgetAt.Add(-v.retention)
}

func (v *verdicts[V]) trust(now mono.Time, c memberCase) {
	v.timers.stop(c.slot, holdDownTimer)
	v.timers.stop(c.slot, startUpTimer)
	v.timers.stop(c.slot, retentionTimer)

	record, state := c.record, v.state(c.slot)
	is := vigil.Member{ID: record.ID, Status: vigil.Trusted, Epoch: record.Epoch, Addr: record.Addr, Meta: record.Meta, Hops: c.hops}
	sameEpoch := c.was.Epoch == is.Epoch
	if sameEpoch && record.Version < state.version {
		// The table now has a path with an older record. What the View shows never goes back.
		is.Addr, is.Meta = c.was.Addr, c.was.Meta
		if c.hops == 1 {
			v.timers.start(c.slot, lostVersionTimer, now.Add(v.holdDown.length))
		}
	} else {
		state.take(record, sameEpoch)
	}
	if !sameEpoch {
		v.lastArrival = now
		v.epochChanged(now, c)
	}
	v.set(now, c.slot, c.was, is)
}

// markGone makes a member Suspected or Left, and starts its retention.
func (v *verdicts[V]) markGone(now mono.Time, c memberCase, status vigil.Status) {
	is := c.was
	is.Status = status
	v.timers.stop(c.slot, holdDownTimer)
	v.timers.restart(c.slot, retentionTimer, now.Add(v.retention))
	if v.tables.Report(c.slot, is.Epoch) != nil {
		// The report can be confirmed now, so that no stale table brings the member back.
		v.timers.restart(c.slot, refutationTimer, now)
	}
	v.set(now, c.slot, c.was, is)
}

// set publishes a verdict.
func (v *verdicts[V]) set(now mono.Time, slot table.Slot, was, is vigil.Member) {
	if state := v.state(slot); !state.listed {
		state.listed = true
		v.tables.Retain(slot)
	}
	is.Reason = v.reason(slot, is.Epoch, is.Status)
	if is.Status == vigil.Trusted && v.state(slot).unhealthy {
		is.Reason = vigil.ReasonUnhealthy // even while it is paused, since it will be no better when it resumes
	}
	is.Proven = is.Reason == vigil.ReasonExited && v.isProven(slot, is.Epoch)
	v.port.Set(is)
	v.onChange(now, slot, was, is)
}

// left takes a leave message or a tombstone. A node passes it on only if it knew that
// instance, and only once, so the flood ends.
func (v *verdicts[V]) left(now mono.Time, slot table.Slot, epoch uint64) {
	c := v.lookUp(slot)
	if slot == table.Self || c.was.Epoch != epoch || c.was.Status == vigil.Left {
		return
	}
	v.tables.AddTombstone(now, slot, epoch)
	v.reportAdded(now, slot)
	v.holdDown.memberVanished(now)
	v.timers.restart(slot, tombstoneTimer, now.Add(tombstoneTimeouts*v.port.Timeout))
	v.markGone(now, c, vigil.Left)
}

// tick fires the timers that are due.
func (v *verdicts[V]) tick(now mono.Time) {
	for {
		timer, ok := v.timers.popDue(now)
		if !ok {
			return
		}
		v.fire(now, timer)
	}
}

func (v *verdicts[V]) fire(now mono.Time, timer timerKey) {
	slot := timer.slot
	switch timer.kind {
	case holdDownTimer:
		v.decide(now, v.lookUp(slot), true)
	case startUpTimer:
		v.review(now, slot)
	case previousEpochTimer:
		v.previousEpochLasted(now, v.lookUp(slot))
	case tombstoneTimer:
		v.tables.RemoveTombstone(slot)
	case conflictTimer:
		v.reportConflict(now, slot)
	case refutationTimer:
		v.confirmOverdue(now, slot)
	case reportExpiryTimer:
		v.expireReports(now, slot)
	case lostVersionTimer:
		v.challengeLostVersion(now, v.lookUp(slot))
	case newcomerTimer: // it only marks a period
	case retentionTimer:
		v.forget(now, slot)
	}
}

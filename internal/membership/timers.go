package membership

import (
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// timerKind says what a member's timer waits for. verdicts.fire has what each then does.
type timerKind uint8

const (
	holdDownTimer      timerKind = iota // the table disagrees with the verdict
	startUpTimer                        // a configured member has yet to be heard
	previousEpochTimer                  // the table shows the member's previous instance again
	tombstoneTimer                      // the member's tombstone is being passed on
	conflictTimer                       // neighbours have disagreed on the member's epoch
	refutationTimer                     // a report about the member is not confirmed yet
	reportExpiryTimer                   // there are reports about the member
	newcomerTimer                       // the member has just joined, and is still replacing its first links
	lostVersionTimer                    // a neighbour's own record is older than the one that the View shows
	retentionTimer                      // the member is Suspected or Left

	timerKinds
)

// isForReports reports whether the timer belongs to the reports about a member, which can outlast its place in the View.
func (k timerKind) isForReports() bool { return k == refutationTimer || k == reportExpiryTimer }

type timerKey struct {
	slot table.Slot
	kind timerKind
}

// timers holds the members' timers. Few members have any, so they live in a map.
//
// Invariant: each alarm in running is in exactly one queue, the one for its kind.
type timers struct {
	running map[timerKey]*mono.Alarm[timerKey]
	// Retention timers have a queue of their own, whose head is the member that has been gone longest.
	retention, others mono.Queue[timerKey]
}

func (t *timers) queue(kind timerKind) *mono.Queue[timerKey] {
	if kind == retentionTimer {
		return &t.retention
	}
	return &t.others
}

// start sets a timer, unless it is running already.
func (t *timers) start(slot table.Slot, kind timerKind, at mono.Time) {
	key := timerKey{slot, kind}
	if t.running[key] != nil {
		return
	}
	if t.running == nil {
		t.running = make(map[timerKey]*mono.Alarm[timerKey])
	}
	alarm := &mono.Alarm[timerKey]{Owner: key}
	t.running[key] = alarm
	t.queue(kind).Set(alarm, at)
}

// restart sets a timer, whether or not it is running.
func (t *timers) restart(slot table.Slot, kind timerKind, at mono.Time) {
	t.stop(slot, kind)
	t.start(slot, kind, at)
}

func (t *timers) stop(slot table.Slot, kind timerKind) {
	key := timerKey{slot, kind}
	alarm := t.running[key]
	if alarm == nil {
		return
	}
	t.queue(kind).Set(alarm, mono.Never)
	delete(t.running, key)
	if len(t.running) == 0 {
		t.running = nil // a Go map never shrinks, and a partition may have filled this one
	}
}

// due returns when a timer will fire, or mono.Never if it is not running.
func (t *timers) due(slot table.Slot, kind timerKind) mono.Time {
	if alarm := t.running[timerKey{slot, kind}]; alarm != nil {
		return alarm.At()
	}
	return mono.Never
}

func (t *timers) next() mono.Time { return min(t.others.Next(), t.retention.Next()) }

// popDue stops and returns a timer that is due, if there is one.
func (t *timers) popDue(now mono.Time) (timerKey, bool) {
	if key, ok := t.pop(&t.others, now); ok {
		return key, true
	}
	return t.pop(&t.retention, now)
}

// popOldestRetention stops and returns the retention timer that would fire first.
func (t *timers) popOldestRetention() (timerKey, bool) { return t.pop(&t.retention, mono.Never) }

func (t *timers) pop(queue *mono.Queue[timerKey], by mono.Time) (timerKey, bool) {
	key, ok := queue.Due(by)
	if ok {
		t.stop(key.slot, key.kind)
	}
	return key, ok
}

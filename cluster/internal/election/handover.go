package election

import (
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// handover is a planned end of a term. The leader cancels its work, and steps down once that has
// returned. It is never called off, since the work has been told to finish.
type handover struct {
	reason string
	since  mono.Time
}

// Stance is what this node tells the others about its own wish to lead.
type Stance struct {
	Eligible bool
	InLead   bool // Lead is being called, or was within the last Timeout
	Resigned bool // it has lately resigned
	Idle     bool // it leads, and the work of this term has returned early
}

// wishes is what the application has said about leading.
type wishes struct {
	eligible bool
	// inLeadUntil is Never during a call of Lead. It lingers afterwards, so that a loop around Lead does not move the leader.
	inLeadUntil   mono.Time
	resignedUntil mono.Time
	idle          bool
}

// Stance returns what to publish, after a Tick.
func (e *Election) Stance(now mono.Time) Stance {
	return Stance{
		// The voters elect a successor as soon as they see an ineligible leader, so that must wait for the work.
		Eligible: e.wishes.eligible || e.leader != nil,
		InLead:   now < e.wishes.inLeadUntil,
		Resigned: now < e.wishes.resignedUntil,
		Idle:     e.wishes.idle && e.report.token != 0,
	}
}

// SetEligible says whether this node may lead.
func (e *Election) SetEligible(eligible bool) { e.wishes.eligible, e.dirty = eligible, true }

// WorkChanged says that the Outcome's Work may have changed.
func (e *Election) WorkChanged(now mono.Time) {
	work, w := e.outcome.Work(), &e.wishes
	if work.InLead {
		w.inLeadUntil = mono.Never
	} else if w.inLeadUntil == mono.Never {
		w.inLeadUntil = now.Add(e.port.Timeout)
	}
	if l := e.leader; work.Interrupted && l != nil {
		l.token, e.report.stepDown = 0, "its work stopped in a pause, and needs a new term"
	}
	if work.Returned && !w.idle {
		e.port.Info("this node still leads, but its work has returned, and will not run again in this term", engine.Subject{})
	}
	w.idle, e.dirty = work.Returned, true
}

// Resign hands the lead on, if this node has it and another could take it.
func (e *Election) Resign(now mono.Time) {
	e.dropLeadIfReplaced(now)
	l := e.leader
	if l == nil || l.handover != nil || e.members.bestRival(now, e.self) < 0 {
		return
	}
	l.handover = &handover{reason: "it resigned", since: now}
	e.wishes.resignedUntil, e.dirty = now.Add(e.timing.resignedFor), true
}

// tickHandover starts a hand-over if there is a reason to, and reports whether the leader has stepped down.
func (e *Election) tickHandover(now mono.Time, l *leaderState) (steppedDown bool) {
	if l.handover == nil {
		reason := e.reasonToHandOver(now, l)
		if reason == "" {
			return false
		}
		l.handover = &handover{reason: reason, since: now}
	}
	drain := e.opts.Drain
	if e.port.Unhealthy() {
		drain = min(drain, e.port.Timeout) // work that is deadlocked never returns
	}
	workStillRuns := e.outcome.HandOver()
	if workStillRuns {
		if !e.waitUntil(now, l.handover.since.Add(drain)) {
			return false
		}
		if drain > 0 {
			l.handover.reason += ", and its work did not return within " + drain.String()
		}
	}
	e.stepDown(now, l, l.handover.reason)
	return true
}

func (e *Election) reasonToHandOver(now mono.Time, l *leaderState) string {
	if !e.wishes.eligible {
		return "it is no longer eligible"
	}
	if l.rivalsChecked {
		return ""
	}
	l.rivalsChecked = true
	switch {
	case e.members.bestRival(now, e.self) <= 0:
		return ""
	case e.port.Unhealthy():
		return "it is unhealthy"
	}
	return "another node waits in Lead, and it does not"
}

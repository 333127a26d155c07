package omega

import (
	"log/slog"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/evidence"
	"github.com/vigil-fd/vigil/internal/mono"
)

// A heartbeat that arrives within Interval/inFlightShare of the evidence may have been
// sent before the exit, and overtaken by the closing of the connection. It refutes nothing.
const inFlightShare = 2

// exitWatch is what the kernel of a member's host has said about the tracked instance.
type exitWatch struct {
	source      evidence.Source
	credibility evidence.Credibility

	seen   bool // there is evidence of an exit, which no heartbeat has refuted
	seenAt mono.Time
	// unproven says that a proxy which restarts would have given the same evidence. The member
	// is then asked, by the mark in this node's heartbeats, and has some time to answer.
	unproven bool
}

// stop ends the watch, and keeps what has been learnt about its honesty.
func (w *exitWatch) stop() {
	w.source.Stop()
	w.seen = false
}

// exits turns evidence from the kernel into verdicts, without waiting for a timeout.
//
// A firewall that rejects one link looks like an exit. So a node first tells the others
// what it has seen, and suspects the member once a second node has seen the same. Unless
// the exit is proven, the member must also have left this node's questions unanswered. Wrong
// evidence can at worst depose a leader. It ends no promise and no lease, so it cannot
// lengthen an overlap.
type exits struct {
	port   *engine.Port
	roster *roster
	// onEvidence is a step of the machine, like the arrival of a packet. The stallClock sets it.
	onEvidence func(engineTime mono.Time, m *member, e vigil.Evidence)
	pending    bool // some trusted member's exit may be waiting for a second witness, or for an answer
	// answersDue is when the first member that is being asked runs out of time, or Never.
	answersDue mono.Time
}

// watch makes sure that m, which has just been heard, is watched if it is a trusted neighbour.
func (x *exits) watch(m *member) {
	isNeighbour := m.status == vigil.Trusted && m.route.hops == 1
	if !isNeighbour || m.exit.source.Follows(m.route.addr) || !x.port.CanWatch() {
		return
	}
	m.exit.stop()
	m.exit.source.Follow(x.port, m.route.addr, func(now mono.Time, e vigil.Evidence) { x.onEvidence(now, m, e) })
}

// note takes in evidence about m, and reports whether the others should hear of it.
// A pause needs no handling: a paused leader does no work, so it is replaced like a silent one.
func (x *exits) note(now mono.Time, m *member, e vigil.Evidence) (isNews bool) {
	switch {
	case e.Kind == vigil.EvidenceUnavailable:
		x.port.Debug("a peer's kernel may give no evidence", engine.About(m.id), slog.Any("error", e.Err))
		return false
	case e.Kind != vigil.EvidenceExited || m.status != vigil.Trusted:
		return false
	case !m.exit.credibility.Believes(now):
		return false
	}
	unproven := e.Proof == vigil.ExitUnproven
	if m.exit.seen && (unproven || !m.exit.unproven) {
		return false
	}
	m.exit.seen, m.exit.seenAt, m.exit.unproven, x.pending = true, now, unproven, true
	return true
}

// mayBeInFlight reports whether a heartbeat that arrives now may be older than the exit.
func (w *exitWatch) mayBeInFlight(now mono.Time, interval time.Duration) bool {
	return w.seen && now < w.seenAt.Add(interval/inFlightShare)
}

// refute drops the evidence against m, if the heartbeat that has just come shows it to be wrong.
func (x *exits) refute(now mono.Time, m *member) {
	w := &m.exit
	if !w.seen || w.mayBeInFlight(now, x.port.Interval) {
		return
	}
	w.seen = false
	if w.unproven && m.status == vigil.Trusted {
		return // it has done no harm, and must not slow down the verdict on a later exit
	}
	w.credibility.WasWrong(now, x.port.Timeout)
	x.port.Debug("evidence of an exit was wrong", engine.About(m.id), slog.Duration("ignored_for", w.credibility.Penalty()))
}

// confirm suspects each member whose exit has a second witness, or can have none.
func (x *exits) confirm(now mono.Time) {
	x.answersDue = mono.Never
	if !x.pending {
		return
	}
	x.pending = false
	for _, m := range x.roster.members {
		if !m.exit.seen || m.status != vigil.Trusted {
			continue
		}
		// A heartbeat that may have been in flight refutes nothing, but the silence counts from it.
		due := max(m.exit.seenAt, m.last.at).Add(evidence.Patience(x.port.Timeout, 0))
		switch {
		case m.exit.unproven && now < due:
			x.pending, x.answersDue = true, min(x.answersDue, due)
		case x.confirmed(m):
			x.roster.suspect(m, vigil.ReasonExited)
		default:
			x.pending = true
		}
	}
}

// isAsking reports whether this node's heartbeats are questions, and so should follow each other quickly.
func (x *exits) isAsking() bool { return x.answersDue != mono.Never }

func (x *exits) confirmed(m *member) bool {
	couldBeWitnessed := false
	for _, other := range x.roster.members {
		if other == m || other.isGone() {
			continue
		}
		isRecent := other.last.at >= m.exit.seenAt.Add(-x.port.Timeout)
		if isRecent && other.last.sawExit&m.bit != 0 {
			return true
		}
		mayBeRunning := other.epoch != 0 && !other.exit.seen
		couldBeWitnessed = couldBeWitnessed || mayBeRunning
	}
	return !couldBeWitnessed
}

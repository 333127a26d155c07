package impact

import (
	"log/slog"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/evidence"
	"github.com/vigil-fd/vigil/internal/mono"
)

// With a transport that is a vigil.Watcher, the kernel of a member's host says when the
// member's process exits, and the monitor need not wait for the end of a round.
//
// That evidence may be wrong, and one wrong report could turn the verdict on the whole
// system. So the monitor first queries the member again, which a live one answers within a
// round trip. If a member is dropped and then proves to be alive, reports about it are
// ignored for ever longer, and in the end for good. Wrong evidence thus does finite harm.

const (
	// maxWatches bounds the members that are watched at once. Each takes a connection, and
	// so a file descriptor. The others are judged by their silence alone.
	maxWatches = 1024

	// A report is confirmed by silence for confirmRoundTrips of the member's latest round
	// trip, plus confirmSlack for the scheduling delays that a very short one does not show.
	confirmRoundTrips = 2
	confirmSlack      = 5 * time.Millisecond
	// confirmQueries are sent at once, so that one lost packet confirms nothing.
	confirmQueries = 3
	// If the exit is not proven, they are sent this many times, since a proxy may take a moment to come back.
	unprovenRepeats = 5

	// After maxFalseExits an instance is no longer watched, so that the verdict ends up right for good.
	maxFalseExits = 4
)

// watchState is what the kernel's evidence says of a member.
//
//	from         on                                          to
//	unwatched    it answers, and there is room for a watch   watching
//	watching     a report of its exit                        confirming
//	watching     it is Suspected by its silence              unwatched
//	confirming   it answers a query sent since the report    watching
//	confirming   the wait passes                             exited: it is Suspected at once
//	exited       it answers a query sent since the report    unwatched, with one more false exit
//	any          it leaves, moves, restarts or is removed    unwatched
type watchState uint8

const (
	unwatched watchState = iota
	watching
	confirming
	exited
)

// exitWatch follows one instance of a member, at one address.
//
// Invariants: alarm is set exactly while the state is confirming. monitor.exits.open counts
// the members that are watching or confirming, and no other member has a running watch.
type exitWatch struct {
	state  watchState
	epoch  uint64
	addr   vigil.Addr
	source evidence.Source

	reportedAt  mono.Time     // when the latest report of an exit came
	wait        time.Duration // for an answer that refutes it
	askEvery    time.Duration
	confirmedAt mono.Time // unless an answer comes first
	alarm       mono.Alarm[*member]
	credibility evidence.Credibility // of this instance
}

func (w *exitWatch) isOpen() bool { return w.state == watching || w.state == confirming }

// exits is what all of a monitor's exitWatches share.
type exits struct {
	open   int
	alarms mono.Queue[*member]
}

// keepWatching makes sure that the instance that has just answered is watched, where it answers.
func (m *monitor) keepWatching(member *member) {
	w := &member.exit
	if w.epoch != member.epoch || w.addr != member.source {
		m.stopWatching(member)
		if w.epoch != member.epoch {
			w.credibility = evidence.Credibility{}
		}
		w.epoch, w.addr = member.epoch, member.source
	}
	if w.state != unwatched || w.credibility.Errors() >= maxFalseExits || !m.hasRoomToWatch(member) {
		return
	}
	w.state = watching
	m.exits.open++
	w.source.Follow(m.port, w.addr, func(now mono.Time, e vigil.Evidence) { m.onEvidence(now, member, e) })
}

// hasRoomToWatch keeps the watches for the members that have a weight, if there are too few for all.
func (m *monitor) hasRoomToWatch(member *member) bool {
	if m.exits.open >= maxWatches {
		return false
	}
	return len(m.roster.members) <= maxWatches || m.verdict.policy().members[member.id] != nil
}

func (m *monitor) stopWatching(member *member) {
	w := &member.exit
	if w.isOpen() {
		m.exits.open--
	}
	w.source.Stop()
	w.state = unwatched
	m.exits.alarms.Set(&w.alarm, mono.Never)
}

// onEvidence ignores all but exits. A paused node does no work, so it must lose its weight as any silent one does.
func (m *monitor) onEvidence(now mono.Time, member *member, e vigil.Evidence) {
	w := &member.exit
	switch {
	case e.Kind == vigil.EvidenceUnavailable:
		m.port.Debug("a peer's kernel may not tell of its exit", engine.About(member.id), slog.Any("reason", e.Err))
		return
	case e.Kind != vigil.EvidenceExited || w.state != watching || !w.credibility.Believes(now):
		return
	}
	var roundTrip time.Duration
	for _, t := range member.targets {
		roundTrip = max(roundTrip, t.rtt.Latest())
	}
	w.wait = confirmRoundTrips*roundTrip + confirmSlack
	w.askEvery = w.wait
	if e.Proof == vigil.ExitUnproven {
		w.wait = max(w.wait, evidence.Patience(m.port.Timeout, roundTrip))
		w.askEvery = w.wait / unprovenRepeats
	}
	w.state = confirming
	w.reportedAt, w.confirmedAt = now, now.Add(w.wait)
	w.alarm.Owner = member
	m.askForRefutation(now, member)
}

// askForRefutation queries every address of the member, since it counts if any process answers in its name.
func (m *monitor) askForRefutation(now mono.Time, member *member) {
	for _, t := range member.targets {
		for range confirmQueries {
			m.scheduler.query(now, t)
		}
	}
	w := &member.exit
	m.exits.alarms.Set(&w.alarm, min(w.confirmedAt, now.Add(w.askEvery)))
}

// weighAgainstExit lets an answer refute a report of its member's exit, even if it is too late for its round.
func (m *monitor) weighAgainstExit(now mono.Time, member *member, a message) {
	w := &member.exit
	if a.timestamp < w.reportedAt {
		return
	}
	switch {
	case w.state == confirming:
		w.state = watching
		m.exits.alarms.Set(&w.alarm, mono.Never)
		m.port.Debug("an answer has refuted the report of an exit", engine.About(member.id))
	case w.state == exited && a.epoch == w.epoch:
		w.state = unwatched
		w.credibility.WasWrong(now, max(m.port.Interval, m.port.Timeout))
		m.port.Debug("a peer that seemed to have exited is alive", engine.About(member.id), slog.Duration("ignored_for", w.credibility.Penalty()))
	}
}

// dropExited suspects the members whose exits have been confirmed, and asks the others again.
func (m *monitor) dropExited(now mono.Time) {
	for {
		member, ok := m.exits.alarms.Due(now)
		if !ok {
			return
		}
		if now < member.exit.confirmedAt {
			m.askForRefutation(now, member)
			continue
		}
		m.stopWatching(member)
		member.exit.state = exited
		m.withdraw(now, member, vigil.Suspected)
	}
}

// restartConfirmations gives each wait its full length again after a stall, because the
// answers that refute the reports may be waiting to be read.
func (m *monitor) restartConfirmations(now mono.Time) {
	for _, member := range m.roster.members {
		if w := &member.exit; w.state == confirming {
			w.confirmedAt = now.Add(w.wait)
			m.exits.alarms.Set(&w.alarm, now.Add(w.askEvery))
		}
	}
}

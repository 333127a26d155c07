package link

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/evidence"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// vouchesPerTimeout limits how often the kernel is asked about a pause. Each question takes
	// a place in the paused process's backlog of connections, which may have only 128.
	vouchesPerTimeout = 2

	// vouchRoundTrips allows for the kernel's answer, which takes about three.
	vouchRoundTrips = 4

	// questionsPerDoubt is how many probes must go unanswered before an unproven exit counts.
	// With 10% loss each way, all of them fail once in ten million times.
	questionsPerDoubt = 10
)

// kernel is a link's subscription to what the neighbour's kernel says.
type kernel struct {
	evidence.Source
	askedAt mono.Time // the last question about a pause; Start if there was none

	challenge challenge
	doubt     doubt
}

// doubt is evidence of an exit that is not proven. A proxy that restarts gives the same, so the link
// first asks the neighbour.
type doubt struct {
	since mono.Time // an echo of this instant or a later one ends the doubt; Start if there is none
	until mono.Time // the link then goes down
}

// watch starts to watch the neighbour once the link is up, and again if it has moved.
func (l *Link) watch() {
	if l.Up() && !l.kernel.Follows(l.Addr) {
		l.kernel = kernel{Source: l.kernel.Source} // what was learnt at another address no longer holds
		l.kernel.Follow(l.local.port, l.Addr, l.onEvidence)
	}
}

// askAt returns when the kernel should next be asked whether the neighbour is paused.
func (l *Link) askAt() mono.Time {
	v := &l.liveness
	if v.phase != silent || !l.kernel.IsOpen() || l.local.MaxPause == 0 || !l.Up() {
		return mono.Never
	}
	// A neighbour whose packets still come is not paused, whatever they echo.
	at := max(v.peer.at.Add(l.local.overdueAfter), v.credibility.IgnoredUntil())
	if l.kernel.askedAt > mono.Start {
		at = max(at, l.kernel.askedAt.Add(l.local.timeout/vouchesPerTimeout))
	}
	return at
}

func (l *Link) ask(now mono.Time) {
	l.kernel.askedAt = now
	l.kernel.Probe()
}

// onEvidence is a step of the machine, like Receive and Tick.
func (l *Link) onEvidence(now mono.Time, e vigil.Evidence) {
	switch e.Kind {
	case vigil.EvidenceExited:
		l.onExit(now, e.Proof)
	case vigil.EvidenceConnected:
		l.kernel.challenge = challenge{state: unanswered, dueAt: now}
	case vigil.EvidencePaused:
		l.onPause(now)
	case vigil.EvidenceUnavailable:
		if l.local.MaxPause > 0 {
			l.local.port.Info("a link cannot vouch for a pause, so MaxPause does not apply to it", engine.About(l.ID), slog.Any("reason", e.Err))
		}
	}
	if !l.closed {
		l.setAlarm()
	}
}

func (l *Link) onExit(now mono.Time, proof vigil.ExitProof) {
	v := &l.liveness
	believesProof := proof == vigil.ExitProven && l.local.owner.BelievesProofs()
	switch {
	case believesProof && l.kernel.challenge.state == answered:
		l.onProof(now)
	case l.closed || !v.alive() || !v.credibility.Believes(now):
	case believesProof || proof == vigil.ExitUnstated:
		// A process has ended at the address. It is most likely the neighbour's, but that is no proof.
		l.exited(now)
	case !l.inDoubt():
		patience := evidence.Patience(l.local.port.Timeout, v.answerTime())
		l.kernel.doubt = doubt{since: now, until: now.Add(patience)}
		l.probe(now)
	}
}

// inDoubt reports whether the neighbour has yet to answer after evidence of its exit.
func (l *Link) inDoubt() bool {
	v, since := &l.liveness, l.kernel.doubt.since
	return since > mono.Start && v.alive() && v.echoed < since
}

// doubtAt returns when a link that is in doubt next asks the neighbour, or gives up.
func (l *Link) doubtAt() mono.Time {
	if !l.inDoubt() {
		return mono.Never
	}
	d := l.kernel.doubt
	return min(d.until, l.liveness.probedAt.Add(max(d.until.Sub(d.since)/questionsPerDoubt, 1)))
}

// tickEvidence sends the questions that are due, and ends a doubt that has had its time.
func (l *Link) tickEvidence(now mono.Time) {
	switch {
	case now < l.doubtAt():
	case now >= l.kernel.doubt.until:
		l.exited(now)
	default:
		l.probe(now)
	}
	if now >= l.challengeAt() {
		l.sendChallenge(now)
	}
	if now >= l.askAt() {
		l.ask(now)
	}
}

func (l *Link) evidenceDeadline() mono.Time { return min(l.doubtAt(), l.challengeAt(), l.askAt()) }

// exited takes the link down on evidence short of proof.
func (l *Link) exited(now mono.Time) {
	wasUp := l.Up()
	l.liveness.exited(now)
	if wasUp {
		l.local.owner.Failed(now, l, Exited)
	}
	l.changed(now)
}

func (l *Link) onPause(now mono.Time) {
	v := &l.liveness
	askedAt := l.kernel.askedAt
	silentSinceAsked := v.phase == silent && v.peer.at < askedAt
	if !silentSinceAsked || !l.Up() || !v.credibility.Believes(now) {
		return
	}
	isNew := !v.pause.active
	v.vouch(askedAt)
	if isNew {
		// Members may die during the pause, so the link relies only on a batch from after it.
		l.stream.resync()
		l.changed(now)
	}
}

// endPause leaves state Paused once the neighbour answers, and has sent a current batch.
func (l *Link) endPause(now mono.Time) {
	v := &l.liveness
	if !v.pause.active || v.phase != answering || !l.stream.synced {
		return
	}
	wrong := v.endPause(now)
	if wrong {
		l.logWrongEvidence()
	}
	l.changed(now)
}

func (l *Link) logWrongEvidence() {
	ignored := slog.Duration("for", l.liveness.credibility.Penalty())
	l.local.port.Info("evidence from a neighbour's kernel was wrong, and is ignored for a while", engine.About(l.ID), ignored)
}

package link

import (
	"time"

	"github.com/vigil-fd/vigil/internal/estimate"
	"github.com/vigil-fd/vigil/internal/evidence"
	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	rttSmoothing  = 8  // as in TCP
	lossSmoothing = 32 // a sample comes with each heartbeat, so this spans about half a minute

	// degradedAfterProbes is how many probes in a row must go unanswered before the Owner is
	// told. Fewer would have ordinary loss start a search for other neighbours.
	degradedAfterProbes = 3

	// probesPerRoundTrip limits probing on a slow path. Asking much more often than an
	// answer can come would only add to the load that may be the cause.
	probesPerRoundTrip = 4

	// With 50% loss each way, one probe in four is answered, and a link needs four times the
	// probes. The estimate of loss lags by half a minute, and denser probes cost little, so
	// the density runs ahead of it: it grows by one for each lossPerProbeDensity.
	lossPerProbeDensity = 0.05
	maxProbeDensity     = 6
	// The denser probes are at least this many round trips apart.
	denseProbeRoundTrips = 2

	// lastAnswerRoundTrips is the time that the answers to the last probes are given.
	lastAnswerRoundTrips = 4
)

// phase is the liveness half of a link's State.
type phase uint8

const (
	unproven  phase = iota // there has been no fresh echo yet
	answering              // alive
	silent                 // alive, but several probes in a row are unanswered
	down
)

// liveness decides from echoes whether the neighbour is alive, and when to probe it.
// It sends nothing: the Link asks it what is due.
//
// Invariants:
//   - echoed and peer.timestamp never decrease, and echoed and heardAt are never after now.
//   - A link that is down comes back only by an echo of something sent after it went down.
//   - A timeout is counted as false at most once.
type liveness struct {
	timing *Timing

	phase     phase
	openedAt  mono.Time
	changedAt mono.Time // when the link opened, came alive or went down

	peer    received  // the neighbour's newest timestamp
	echoed  mono.Time // the neighbour was alive, and hearing this node, at this time or later
	heardAt mono.Time // the same, plus the time that an echo usually takes; silence counts from here

	probedAt       mono.Time
	fastProbeUntil mono.Time // until then, a link that is not up is probed once in each round trip

	learnt
	covered   bool      // the Owner has detours, as of the last echo on a link that was not alive
	countedAt mono.Time // a late echo of a packet from before this shows no further false timeout

	pause pause

	rtt  estimate.RTT
	loss estimate.Loss
}

// learnt is the part of liveness that outlasts a link. See history.
type learnt struct {
	timeout     estimate.Timeout
	timedOut    bool      // and the neighbour has not been heard since, which would make that a false timeout
	suspected   bool      // the neighbour has become Suspected since the link last came alive
	silentSince mono.Time // while the link is not alive: the start of the silence that has yet to be learnt from

	claim       claim
	credibility evidence.Credibility
}

// outcome is what an echo has shown.
type outcome struct {
	cameAlive    bool
	recovered    bool // the probes were unanswered, and no longer are
	falseTimeout bool
	measuredRTT  bool
	wrongClaim   bool // the kernel had said something that this echo disproves
}

func newLiveness(timing *Timing, now mono.Time) liveness {
	return liveness{
		timing: timing, openedAt: now, changedAt: now, countedAt: now, echoed: mono.BeforeStart, heardAt: now,
		learnt: learnt{timeout: estimate.NewTimeout(timing.baseTimeout), silentSince: now},
	}
}

// inherit takes over what an earlier link with the same instance had learnt. If that
// link had timed out, this one proves the timeout false.
func (v *liveness) inherit(now mono.Time, earlier learnt) (falseTimeout bool) {
	v.learnt = earlier
	if earlier.timedOut {
		v.learnFromFalseTimeout(now, now)
	}
	v.silentSince = now
	return earlier.timedOut
}

func (v *liveness) alive() bool { return v.phase == answering || v.phase == silent }

// overdue reports whether a heartbeat should have come by now.
func (v *liveness) overdue(now mono.Time) bool {
	return !v.alive() || now >= v.heardAt.Add(v.timing.overdueAfter)
}

// recentlyHeard reports whether packets still come from the neighbour, however old their echoes.
func (v *liveness) recentlyHeard(now mono.Time) bool {
	return now.Sub(v.peer.at) < v.timing.overdueAfter+v.rtt.Latest()/2
}

// answerTime is how long an answer now takes. Unlike the smoothed round trip, it
// follows a sudden rise at once.
func (v *liveness) answerTime() time.Duration {
	return max(v.rtt.Smoothed(), min(v.rtt.Latest(), v.timeout.Current()))
}

// allowedSilence is the silence that takes the link down: the timeout, plus time for the
// last probes to be answered. On a short path half of the hold-down has room for that.
func (v *liveness) allowedSilence() time.Duration {
	t := v.timing
	forAnswers := max(lastAnswerRoundTrips*v.rtt.Smoothed()-t.Hold/2, 0)
	return min(v.timeout.Current()+min(forAnswers, t.baseTimeout/2), t.policy.Cap)
}

// echo returns the echo for a packet that is sent now.
func (v *liveness) echo(now mono.Time) (timestamp, flags) {
	return v.peer.echo(now, v.timing.overdueAfter)
}

// onEcho takes the neighbour's newest packet, which has the timestamp sent, and echoes the
// instant echoed. Without flagDelayCapped in f, nothing but the network has delayed that echo.
func (v *liveness) onEcho(now mono.Time, sent timestamp, echoed mono.Time, f flags) (o outcome) {
	v.peer = received{sent, now}
	if f.has(flagStalled) {
		v.pause.admitted = true
	}
	if echoed <= v.echoed {
		return o // the neighbour has heard nothing new from this node
	}
	v.echoed = echoed

	heardAt := min(now, echoed.Add(v.usualAge()))
	fresh := now < heardAt.Add(v.allowedSilence())
	waitedInPause := v.pause.active || echoed < v.pause.endedAt
	if !f.has(flagDelayCapped) && !waitedInPause {
		v.measure(now.Sub(echoed), fresh)
		o.measuredRTT = true
	}

	sentSinceDown := v.phase == unproven || echoed >= v.changedAt
	switch {
	case v.alive():
		o.recovered = v.refresh(now, heardAt)
	case fresh && sentSinceDown:
		o.cameAlive, o.falseTimeout = true, v.timedOut
		if o.falseTimeout {
			v.learnFromFalseTimeout(now, heardAt)
		}
		o.wrongClaim = v.settleClaim(now, v.pause.admitted)
		v.phase, v.heardAt, v.changedAt, v.suspected = answering, heardAt, now, false
		v.probeFast(now)
	default:
		// The echo is too old to show that the neighbour is alive now, but it is worth asking.
		// A round trip longer than the timeout must raise it, or the link would never come up.
		v.probeFast(now)
		o.falseTimeout = !fresh && echoed > v.countedAt
		if o.falseTimeout {
			v.learnFromFalseTimeout(now, heardAt)
		}
	}
	return o
}

// usualAge is how old an echo is expected to be on arrival. That much is not the neighbour's
// silence, but an echo that was unusually long on its way gets no credit for the rest.
func (v *liveness) usualAge() time.Duration {
	return min(2*v.rtt.Smoothed()+v.timing.Batch, v.timeout.Current()/2)
}

func (v *liveness) measure(sample time.Duration, fresh bool) {
	sample = max(sample, time.Microsecond) // zero stands for no sample
	if fresh {
		v.rtt.Add(sample, rttSmoothing)
	} else {
		v.rtt.AddOutlier(sample)
	}
}

// refresh ends a silence that the link has ridden out.
func (v *liveness) refresh(now, heardAt mono.Time) (recovered bool) {
	if heardAt <= v.heardAt {
		return false
	}
	if !v.pause.active {
		v.learnFromSilence(now, now.Sub(v.heardAt))
	}
	v.heardAt = heardAt
	recovered = v.phase == silent && !v.overdue(now)
	if recovered {
		v.phase = answering
	}
	return recovered
}

func (v *liveness) learnFromSilence(now mono.Time, gap time.Duration) {
	// An echo's usual age is excused only up to half of the timeout. So on a slow path, a
	// timeout that fitted the gap as it is counted now would make the next gap longer.
	needed := max(gap, (gap+v.usualAge())*2/3)
	v.timeout.Heard(&v.timing.policy, now, needed)

	// Packets that come between heartbeats were not expected, so they say nothing about loss.
	late := gap >= v.timing.overdueAfter
	if late || gap >= v.timing.Interval/2 {
		v.loss.Add(late, lossSmoothing)
	}
}

// learnFromFalseTimeout takes a sign that the neighbour was alive at heardAt.
//
// A timeout that other routes covered teaches next to nothing, since the whole cluster would then
// wait longer for a real crash, and be no more accurate. But a link that stays down covers nobody
// else, so it does learn after a while.
func (v *liveness) learnFromFalseTimeout(now, heardAt mono.Time) {
	t := v.timing
	if v.covered && !v.suspected && now.Sub(min(v.changedAt, v.silentSince)) < abandonAfter*t.baseTimeout {
		v.timeout.HarmlessTimeout(&t.policy)
	} else {
		v.timeout.FalseTimeout(&t.policy, now, now.Sub(v.silentSince))
	}
	v.timedOut, v.silentSince, v.countedAt = false, heardAt, now
}

// probeFast opens the fast-probe window, because there is a sign that the link may come up.
func (v *liveness) probeFast(now mono.Time) { v.fastProbeUntil = now.Add(v.timeout.Current()) }

// timeoutAt is when a link that is alive goes down, unless it is heard first.
func (v *liveness) timeoutAt() mono.Time {
	at := v.heardAt.Add(v.allowedSilence())
	if !v.pause.active {
		return at
	}
	if v.heardAt < v.pause.vouchedAt {
		// Once the kernel stops answering too, the host is lost. A long timeout must not keep
		// the link paused then, because a paused link overrules the other links' suspicions.
		at = min(at, v.pause.vouchedAt.Add(v.timing.baseTimeout+vouchRoundTrips*v.rtt.Latest()))
	}
	return max(at, v.vouchedUntil())
}

// silentAt is when the first few probes have had time to be answered.
func (v *liveness) silentAt() mono.Time {
	return v.heardAt.Add(v.timing.overdueAfter + degradedAfterProbes*v.timing.probeSpacing + v.answerTime())
}

// deadline returns when tick is next due.
func (v *liveness) deadline() mono.Time {
	switch v.phase {
	case answering:
		return min(v.timeoutAt(), v.silentAt())
	case silent:
		return v.timeoutAt()
	}
	return mono.Never
}

// tick judges the silence so far, and reports whether the phase has changed.
func (v *liveness) tick(now mono.Time) (changed bool) {
	switch {
	case now < v.deadline():
		return false
	case now >= v.timeoutAt():
		v.timedOut = true
		v.markDown(now)
	default:
		v.phase = silent
	}
	return true
}

func (v *liveness) markDown(now mono.Time) {
	v.silentSince = v.heardAt
	if v.pause.active {
		v.pause.active, v.pause.endedAt, v.claim = false, now, claimedPause
	}
	v.phase, v.changedAt = down, now
}

// stalled excuses the neighbour for the time in which this node was not listening. After a
// stall longer than the timeout, nothing that the neighbour said before can be relied on.
// The link then goes down, which does not count as a timeout.
func (v *liveness) stalled(now mono.Time, by time.Duration) (wentDown bool) {
	v.countedAt = now

	// The neighbour's last timestamp may have waited in a socket buffer. Treating it as
	// overdue caps the next echo, so that the neighbour does not take it for a round trip.
	v.peer.at = min(v.peer.at, now.Add(-v.timing.overdueAfter-1))
	v.probeFast(now)
	wentDown = v.alive() && by >= v.timing.baseTimeout
	if wentDown {
		v.markDown(now)
	}
	v.heardAt, v.silentSince = min(v.heardAt.Add(by), now), min(v.silentSince.Add(by), now)
	v.pause.vouchedAt = min(v.pause.vouchedAt.Add(by), now)
	return wentDown
}

// probeSpacing returns the time between the probes of a link whose heartbeat is overdue.
//
// A lossy link probes more densely, so that it is still likely to get an answer in time. Otherwise
// loss alone would keep degrading links and timing them out, and the replacement links and suspicions
// that follow cost far more than the probes. Probing ends with the first answer, so a live
// neighbour gets no more probes, only sooner. A dead one gets up to maxProbeDensity times as many,
// until the link times out. The loss may be due to congestion, so each of the denser probes waits
// until the answer to the last one is well overdue.
//
// Two kinds of link keep the usual spacing. One whose timeout is over twice its floor has
// silences that probes do not cure, and they would only hide some of those from the timeout, which
// must learn them. And the test of a fragment's size gives up after a number of probes, which a
// short outage must not use up.
func (v *liveness) probeSpacing(testsSize bool) time.Duration {
	spacing := v.timing.probeSpacing
	keepsTimingOut := v.timeout.Current() > 2*v.timeout.Floor()
	if !testsSize && !keepsTimingOut {
		density := min(1+v.loss.Rate()/lossPerProbeDensity, maxProbeDensity)
		dense := max(time.Duration(float64(spacing)/density), denseProbeRoundTrips*v.answerTime())
		spacing = min(spacing, dense)
	}
	return max(spacing, v.answerTime()/probesPerRoundTrip)
}

// probeAt returns when the next probe is due, apart from those that heartbeats carry.
// established says that the link is up and its handshake complete, and testsSize that the size
// of a fragment is being tested.
func (v *liveness) probeAt(established, testsSize bool) mono.Time {
	t := v.timing
	at := mono.Never
	// Probes would only fill the socket buffer of a paused neighbour. The heartbeats go on.
	if v.alive() && !v.pause.active {
		spacing := v.probeSpacing(testsSize)
		pastBaseTimeout := v.probedAt > v.heardAt.Add(t.baseTimeout)
		if pastBaseTimeout { // what has been added to the timeout gets as many probes again
			added := v.timeout.Current() - t.baseTimeout
			spacing = min(max(spacing, added/probesPerTimeout), t.Interval)
		}
		// A neighbour that is heard, but does not hear this node, does the probing itself.
		overdueAt := max(v.heardAt, v.peer.at).Add(t.overdueAfter)
		at = max(overdueAt, v.probedAt.Add(spacing))
	}
	if !established {
		fast := v.probedAt.Add(max(t.probeSpacing, v.rtt.Smoothed(), v.rtt.Latest()))
		if fast < v.fastProbeUntil {
			at = min(at, fast)
		}
	}
	return at
}

// abandoned reports whether the neighbour has been silent for the given number of timeouts.
func (v *liveness) abandoned(now mono.Time, timeouts time.Duration) bool {
	return !v.alive() && now.Sub(max(v.changedAt, v.peer.at))/timeouts > v.timeout.Current()
}

package estimate

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

const (
	// A silence is recent during the period in which it ends, and the next. Two periods span the gaps
	// between the silences of a bad path, and one bad hour does not slow detection for the rest of the day.
	period = 5 * time.Minute

	// A timeout exceeds the silence that it has learnt by 1/marginShare. Every crash pays for that.
	marginShare = 6
	// A silence raises the timeout to at most 1/recurrenceShare above the longest recent one before it.
	recurrenceShare = 4

	// A mistake raises the floor by 1/mistakeShare of itself, so 89 of them double it. The step is small
	// because the floor never comes down, and geometric so that any bound is passed in practice.
	mistakeShare = 128
	// A false timeout that did no harm at this node may have done some at another, so it must count too.
	harmlessShare = 4096
)

// TimeoutPolicy holds the constants by which all of one node's timeouts adapt.
type TimeoutPolicy struct {
	// Cap bounds the timeout and its floor.
	Cap time.Duration
	// OutageFactor tells a slow peer from one that was away. A silence of more than this many base
	// timeouts is an outage. Only the floor learns from it, and only the floor rises that high.
	OutageFactor int
}

// Timeout is how long one instance of one peer may be silent.
//
// It rises to just above a long silence once that recurs. A single one may be an accident, and
// waiting as long for every crash would gain nothing. At the end of each period, it falls to just
// above the longest recent silence. Outages do not count: a peer that is away for minutes should
// be suspected, and should not teach others to wait for minutes.
//
// A path on which one long silence follows another is a different matter. No silence is an outage
// there, and their lengths vary widely, so the timeout is twice the silence that recurs.
//
// It never falls below a floor that each false timeout raises for good. So if the peer's silences
// have any bound below the cap, the floor passes that bound after finitely many false timeouts, and
// there are no more. The eventual accuracy of every detector rests on that alone.
//
// Invariants: base <= floor <= Current() <= the policy's Cap, and floor never decreases.
type Timeout struct {
	base, floor, learnt time.Duration

	periodStart            mono.Time
	longest, longestBefore time.Duration // of the silences in this period, and in the last

	spell spell
}

// NewTimeout returns a timeout that starts at base, which must not be above the cap.
func NewTimeout(base time.Duration) Timeout {
	return Timeout{base: base, floor: base}
}

// Current returns the silence after which the peer now times out.
func (t *Timeout) Current() time.Duration { return max(t.floor, t.learnt) }

// Floor returns the least to which the timeout can still fall.
func (t *Timeout) Floor() time.Duration { return t.floor }

// AtBase reports whether the timeout has never been raised.
func (t *Timeout) AtBase() bool { return t.Current() == t.base }

// FalseTimeout learns from a peer that timed out, and proved alive after a silence of gap.
func (t *Timeout) FalseTimeout(p *TimeoutPolicy, now mono.Time, gap time.Duration) {
	t.learn(p, now, gap)
	t.raiseFloor(p, mistakeShare)
	t.endPeriodIfDue(now)
}

// HarmlessTimeout notes a false timeout that led to no false verdict. Its length teaches nothing.
func (t *Timeout) HarmlessTimeout(p *TimeoutPolicy) { t.raiseFloor(p, harmlessShare) }

// Heard learns from a peer that was heard in time, after a silence of gap. That can keep up or
// extend what false timeouts have taught, but a path that has caused none keeps its timeout.
func (t *Timeout) Heard(p *TimeoutPolicy, now mono.Time, gap time.Duration) {
	if t.learnt > t.floor {
		t.learn(p, now, gap)
	}
	t.endPeriodIfDue(now)
}

func (t *Timeout) learn(p *TimeoutPolicy, now mono.Time, gap time.Duration) {
	wasLasting := t.spell.lasting
	t.spell.add(now, gap, t.base)
	if wasLasting && !t.spell.lasting {
		t.fall()
	}
	earlier := t.longestRecent()
	recurring := min(t.withMargin(gap), earlier+earlier/recurrenceShare)
	limit := time.Duration(p.OutageFactor) * t.base
	if t.spell.lasting {
		recurring, limit = t.withMargin(min(gap, earlier)), mono.Forever
	}
	if gap <= limit {
		t.learnt, t.longest = max(t.learnt, recurring), max(t.longest, gap)
	}
	t.learnt = min(t.learnt, limit, p.Cap)
}

func (t *Timeout) endPeriodIfDue(now mono.Time) {
	if now.Sub(t.periodStart) >= period {
		t.fall()
		t.periodStart, t.longest, t.longestBefore = now, 0, t.longest
	}
}

func (t *Timeout) fall() { t.learnt = min(t.learnt, t.withMargin(t.longestRecent())) }

func (t *Timeout) raiseFloor(p *TimeoutPolicy, share time.Duration) {
	t.floor = min(t.floor+max(t.floor/share, 1), p.Cap)
}

func (t *Timeout) longestRecent() time.Duration { return max(t.longest, t.longestBefore) }

func (t *Timeout) withMargin(gap time.Duration) time.Duration {
	if t.spell.lasting {
		return 2 * gap
	}
	return gap + gap/marginShare
}

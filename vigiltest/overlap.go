package vigiltest

import (
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
)

// LeadLog follows the terms in which nodes act as leader, and checks the guarantee
// "brief overlap" on them. It is safe for concurrent use. Lead blocks, so it needs a
// [NewBubbleNetwork]:
//
//	go d.Lead(ctx, func(ctx context.Context) {
//		defer log.Begin(cfg.ID)()
//		<-ctx.Done()
//	})
//
// The guarantee assumes that no leader is paused. So an overlap in which either
// leader was frozen, suspended or reverted does not count. Nor does the time that
// a leader's clock had missed earlier in its term, since it is late by that much.
type LeadLog struct {
	net   *Network
	terms []*leadSpan // in order of their start, under the network's lock
}

type leadSpan struct {
	host     *Host
	from, to time.Duration // to is never until the term ends
}

// NewLeadLog returns a log with no term in it.
func NewLeadLog(net *Network) *LeadLog { return &LeadLog{net: net} }

// Begin notes that the process on a machine starts to lead. Its term lasts until
// end is first called, or until the process dies.
func (l *LeadLog) Begin(id vigil.ID) (end func()) {
	n := l.net
	n.mu.Lock()
	defer n.mu.Unlock()
	t := &leadSpan{host: n.machine(id).host, from: n.present(), to: never}
	if t.host != nil {
		l.terms = append(l.terms, t)
	}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		t.to = min(t.to, n.present())
	}
}

// Longest returns the longest time so far for which two terms have overlapped.
func (l *LeadLog) Longest() time.Duration { return l.longest().length }

// Brief checks that no two terms so far have overlapped for more than 2 × timeout,
// where timeout is the detectors' setting. Its error names the longest overlap.
func (l *LeadLog) Brief(timeout time.Duration) error {
	if o := l.longest(); o.length > later(timeout, timeout) {
		return fmt.Errorf("%s and %s both led for %v from %v, which is more than twice the timeout of %v",
			o.first, o.second, o.length, o.from, timeout)
	}
	return nil
}

type overlap struct {
	first, second vigil.ID
	from, length  time.Duration
}

func (l *LeadLog) longest() overlap {
	l.net.mu.Lock()
	defer l.net.mu.Unlock()
	now := l.net.present()
	var longest overlap
	for i, a := range l.terms {
		for _, b := range l.terms[i+1:] {
			if b.from >= a.end(now) {
				break
			}
			if length := a.overlap(b, now); length > longest.length {
				longest = overlap{first: a.host.machine.id, second: b.host.machine.id, from: b.from, length: length}
			}
		}
	}
	return longest
}

func (t *leadSpan) end(now time.Duration) time.Duration {
	if t.host.crashed {
		return min(t.to, t.host.ended)
	}
	return min(t.to, now)
}

// overlap returns for how long a term that began later counts as overlapping this one.
func (t *leadSpan) overlap(next *leadSpan, now time.Duration) time.Duration {
	from, to := next.from, min(t.end(now), next.end(now))
	if t.host == next.host || t.host.pausedWithin(from, to) || next.host.pausedWithin(from, to) {
		return 0
	}
	length := to - from
	for _, p := range t.host.pauses {
		if p.clockStopped && p.to >= t.from && p.to <= from {
			length -= p.to - p.from
		}
	}
	return length
}

func (h *Host) pausedWithin(from, to time.Duration) bool {
	for _, p := range h.pauses {
		if p.from < to && p.to >= from {
			return true
		}
	}
	return false
}

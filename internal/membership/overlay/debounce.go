package overlay

import (
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
)

// debouncesPerInterval sets the time without a new member that ends a burst of joins. It is twice the
// gap at which the nodes of a growing cluster pass new members on.
const debouncesPerInterval = 5

// debounce puts off the choice of ring neighbours while members keep arriving. Each arrival may come
// between two neighbours, so links that are opened during a cold start are soon replaced, and each
// costs two whole tables. The links that a node has, such as that with its seed, serve meanwhile.
//
// The wait is bounded, so that the rings are linked before a link that fails now could time out.
type debounce struct {
	length  time.Duration // without an arrival
	maxWait time.Duration

	waiting     bool
	first, last mono.Time // the arrivals that no plan has acted on
	heldOff     mono.Time // no wait begins before this, because a member was lost
}

func newDebounce(interval, timeout time.Duration) debounce {
	return debounce{length: interval / debouncesPerInterval, maxWait: min(interval, timeout/2)}
}

func (l *debounce) memberArrived(now mono.Time) {
	if !l.waiting && now >= l.heldOff {
		l.waiting, l.first = true, now
	}
	l.last = now
}

// memberLost ends the wait, and allows no other while the rings are being mended.
func (l *debounce) memberLost(now mono.Time) { l.waiting, l.heldOff = false, now.Add(l.maxWait) }

// endsAt returns the time before which the rings should be left alone.
func (l *debounce) endsAt() mono.Time {
	if !l.waiting {
		return mono.Start
	}
	return min(l.last.Add(l.length), l.first.Add(l.maxWait))
}

// planned notes that a plan has taken all arrivals into account.
func (l *debounce) planned() { l.waiting = false }

package vigiltest

import (
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// flushClock carries a Fake's events, which are calls with no delay, and can
// make them itself, so that Flush works with a simulated clock that stands still.
type flushClock struct {
	vigil.Clock

	mu      sync.Mutex
	idle    *sync.Cond
	waiting []*func()
	running int
}

func newFlushClock(clock vigil.Clock) *flushClock {
	c := &flushClock{Clock: clock}
	c.idle = sync.NewCond(&c.mu)
	return c
}

// AfterFunc leaves a stopped call on its list: a drain that was cancelled finds nothing to do.
func (c *flushClock) AfterFunc(d time.Duration, f func()) vigil.Timer {
	c.mu.Lock()
	c.waiting = append(c.waiting, &f)
	c.mu.Unlock()
	return c.Clock.AfterFunc(d, func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if i := slices.Index(c.waiting, &f); i >= 0 {
			c.call(i)
		}
	})
}

func (c *flushClock) flush() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for len(c.waiting) > 0 || c.running > 0 {
		if len(c.waiting) > 0 {
			c.call(0)
		} else {
			c.idle.Wait()
		}
	}
}

// call makes a waiting call, and releases the lock meanwhile.
func (c *flushClock) call(i int) {
	f := *c.waiting[i]
	c.waiting = slices.Delete(c.waiting, i, i+1)
	c.running++
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		c.running--
		c.idle.Broadcast()
	}()
	f()
}

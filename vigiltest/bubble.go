package vigiltest

import (
	"testing/synctest"
	"time"
)

// NewBubbleNetwork returns a network for code that has goroutines of its own, or
// that blocks. It must be made and run inside [synctest.Test]. Its time is the
// bubble's, so other goroutines may call time.Sleep while the test is in Run. Each
// timer's function gets its own goroutine, as with time.AfterFunc. The order of
// those goroutines is not up to the seed.
//
// Like any Network, it delivers packets and fires timers only inside Run, RunUntil,
// Settle and the like. So let time pass by calling those. If the test itself sleeps
// instead, every machine is frozen meanwhile, and catches up at the next Run.
func NewBubbleNetwork(seed uint64) *Network {
	n := NewNetwork(seed)
	n.pace = &pace{start: time.Now(), wake: make(chan struct{}, 1), alarm: time.NewTimer(time.Hour)}
	n.pace.alarm.Stop()
	return n
}

// pace keeps a Network in step with a bubble's clock.
type pace struct {
	start time.Time
	wake  chan struct{}
	alarm *time.Timer // stopped, except inside sleep
}

func (p *pace) elapsed() time.Duration { return time.Since(p.start) }

// interrupt says that the queue has a new first task.
func (p *pace) interrupt() {
	select {
	case p.wake <- struct{}{}:
	default:
	}
}

// forgetInterrupt drops an interrupt that is no news, since the caller has just looked at the queue.
func (p *pace) forgetInterrupt() {
	select {
	case <-p.wake:
	default:
	}
}

// call runs f until it returns or blocks.
func (p *pace) call(f func()) {
	go f()
	synctest.Wait()
}

// keepPace sleeps until the first task is due, or until end. The lock is held.
func (n *Network) keepPace(end time.Duration) {
	for settled := false; ; {
		next := end
		if len(n.queue) > 0 && n.queue[0].at <= end {
			next = n.queue[0].at
			if next <= n.present() {
				return
			}
		}
		wait := next - n.present()
		if wait <= 0 && settled {
			return
		}
		n.pace.forgetInterrupt()
		n.mu.Unlock()
		settled = wait <= 0
		if settled {
			synctest.Wait() // goroutines that woke at end may still schedule something
		} else {
			n.pace.sleep(wait)
		}
		n.mu.Lock()
	}
}

func (p *pace) sleep(d time.Duration) {
	p.alarm.Reset(d)
	defer p.alarm.Stop()
	select {
	case <-p.alarm.C:
	case <-p.wake:
	}
}

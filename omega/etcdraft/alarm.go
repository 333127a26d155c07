package etcdraft

import (
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil"
)

// alarm is a timer whose ringing waits to be noticed. Reading no clock, it is
// proof against steps, and a host that was paused finds that it rang only once.
type alarm struct {
	clock vigil.Clock
	wake  func()
	timer vigil.Timer // nil unless set
	rung  *atomic.Bool
}

func (a *alarm) set(d time.Duration) {
	a.stop()
	rung := new(atomic.Bool) // its own, so that an earlier timer cannot ring this one
	a.rung = rung
	a.timer = a.clock.AfterFunc(d, func() {
		rung.Store(true)
		a.wake()
	})
}

func (a *alarm) isSet() bool { return a.timer != nil }

// rang reports whether the alarm has gone off, and unsets it if so.
func (a *alarm) rang() bool {
	if !a.isSet() || !a.rung.Load() {
		return false
	}
	a.timer = nil
	return true
}

func (a *alarm) stop() {
	if a.isSet() {
		a.timer.Stop()
		a.timer = nil
	}
}

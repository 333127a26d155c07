package vigil

import (
	"context"
	"time"

	"github.com/vigil-fd/vigil/internal/health"
)

// Health is a service's own word on whether it works. A detector runs on goroutines
// of its own, so without one it goes on vouching for a service that has deadlocked.
//
// A node whose [Config] has a Health is unhealthy from the moment that any check
// fails, until all have passed for Config.Timeout, or for longer if it has relapsed.
// It stays [Trusted], with [ReasonUnhealthy], and others take over its work. The
// check's name and error stay in this process: in its log, and in [Stats].
//
// A name is 1 to 255 bytes of printable text. A check with any other name still
// counts, and one with a duration under a millisecond is ignored. Each detector
// reports either mistake as a [Problem].
//
// One Health may be shared by several detectors, and its methods are safe for
// concurrent use. The zero Health uses the system's clock, and the methods of a
// nil one do nothing.
type Health health.Checks

// NewHealth returns a Health with no checks. A nil clock means the system's.
func NewHealth(clock Clock) *Health {
	if clock == nil {
		return new(Health)
	}
	return (*Health)(health.New(healthClock{clock}))
}

// healthClock adapts a Clock to package health, which cannot import this one.
type healthClock struct{ Clock }

func (c healthClock) AfterFunc(d time.Duration, f func()) health.Timer {
	return c.Clock.AfterFunc(d, f)
}

// Set reports a condition that the service knows of, such as a full disk.
// The check of that name fails until Set is called with a nil error.
func (h *Health) Set(name string, err error) { (*health.Checks)(h).Set(name, err) }

// Watchdog starts a check that fails while it has not been kicked for the given
// time. That is noticed at most 50 ms late, and a pause of the whole process does
// not count. Watchdogs are independent, even under one name, so this guards one call:
//
//	defer h.Watchdog("fsync", 2*time.Second).Stop()
func (h *Health) Watchdog(name string, within time.Duration) *Watchdog {
	return (*Watchdog)((*health.Checks)(h).Watchdog(name, within))
}

// Probe calls check now, and then at the given interval, on a goroutine of the
// Clock's. It fails while the last call returned an error, panicked, or took longer
// than every, at which point the call's context is cancelled. A call that hangs
// is waited for, so two never run at once.
//
// stop removes the check and cancels a running call, but does not wait for it.
func (h *Health) Probe(name string, every time.Duration, check func(context.Context) error) (stop func()) {
	return (*health.Checks)(h).Probe(name, every, check)
}

// Watchdog is a check that [Health.Watchdog] has started.
type Watchdog health.Watchdog

// Kick says that the work has made progress. It takes no lock, reads no clock
// and allocates nothing, so a hot loop may call it, from any number of goroutines.
func (w *Watchdog) Kick() { (*health.Watchdog)(w).Kick() }

// Stop removes the check, also if it has failed. It may be called twice.
func (w *Watchdog) Stop() { (*health.Watchdog)(w).Stop() }

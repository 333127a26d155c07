package health_test

import (
	"context"
	"errors"
	"io/fs"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/health"
	"github.com/vigil-fd/vigil/vigiltest"
)

const ms = time.Millisecond

var errBroken = errors.New("broken")

func report(h *vigil.Health) health.Report { return (*health.Checks)(h).Report() }

func fails(h *vigil.Health) bool { return len(report(h).Failing) > 0 }

func simulated() (*vigiltest.Network, *vigil.Health) {
	net := vigiltest.NewNetwork(1)
	return net, vigil.NewHealth(net.Host("a"))
}

func TestAWatchdogFailsNeverEarlyAndAtMost50msLate(t *testing.T) {
	for _, within := range []time.Duration{5 * ms, 130 * ms, 2 * time.Second, time.Minute} {
		for phase := time.Duration(0); phase < 50*ms; phase += 7 * ms {
			net, h := simulated()
			h.Watchdog("slower", time.Hour)
			net.Run(phase)
			w := h.Watchdog("loop", within)
			for range 3 {
				net.Run(within - ms)
				require.False(t, fails(h), "within %v, phase %v", within, phase)
				w.Kick()
			}
			took, failed := net.RunUntil(within+min(50*ms, within/4), func() bool { return fails(h) })
			require.True(t, failed, "within %v, phase %v", within, phase)
			require.GreaterOrEqual(t, took, within)

			w.Kick()
			net.Run(min(20*ms, within/2))
			require.False(t, fails(h), "a kick mends it")
		}
	}
}

func TestAPauseOrAStepOfTheClockIsNoDeadlock(t *testing.T) {
	for name, fault := range map[string]func(*vigiltest.Network){
		"pause":        func(net *vigiltest.Network) { net.Freeze("a", time.Minute); net.Run(time.Minute) },
		"short pause":  func(net *vigiltest.Network) { net.Freeze("a", 900*ms); net.Run(900 * ms) },
		"step forward": func(net *vigiltest.Network) { net.StepClock("a", time.Hour) },
		"step back":    func(net *vigiltest.Network) { net.StepClock("a", -time.Hour) },
	} {
		net, h := simulated()
		h.Watchdog("loop", 2*time.Second)
		net.Run(time.Second)
		fault(net)
		net.Run(900 * ms)
		assert.False(t, fails(h), name)
		net.Run(200 * ms)
		assert.True(t, fails(h), "after a %s, the time before it still counts", name)
	}
}

func TestChecksOfOneNameAreIndependent(t *testing.T) {
	net, h := simulated()
	first, second := h.Watchdog("call", time.Second), h.Watchdog("call", time.Second)
	h.Set("call", errBroken)
	net.Run(2 * time.Second)
	assert.Len(t, report(h).Failing, 1)
	h.Set("call", nil)
	first.Stop()
	first.Stop()
	h.Watchdog("call", time.Second).Stop()
	assert.Equal(t, []health.Finding{{Check: "call", Cause: "the watchdog was not kicked within 1s"}}, report(h).Failing)
	second.Stop()
	assert.False(t, fails(h))

	h.Watchdog("later", time.Second)
	net.Run(1050 * ms)
	assert.True(t, fails(h), "the sweep starts again")
}

func TestAProbeFailsWhileItsLastCallDid(t *testing.T) {
	net, h := simulated()
	var calls int
	var result error
	stop := h.Probe("db", time.Second, func(context.Context) error { calls++; return result })
	net.Run(2500 * ms)
	assert.Equal(t, 3, calls)
	for _, result = range []error{errBroken, nil, errBroken} {
		net.Run(time.Second)
		assert.Equal(t, result != nil, fails(h))
	}
	stop()
	stop()
	net.Run(time.Minute)
	assert.False(t, fails(h))
	assert.Equal(t, 6, calls)
}

func TestAHungProbeFailsAndIsNotStartedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		h := vigil.NewHealth(nil)
		var calls atomic.Int32
		release, causes := make(chan struct{}), make(chan error, 3)
		stop := h.Probe("db", time.Second, func(ctx context.Context) error {
			calls.Add(1)
			<-release
			causes <- context.Cause(ctx)
			return nil
		})
		answer := func() error {
			release <- struct{}{}
			synctest.Wait()
			return <-causes
		}
		time.Sleep(time.Minute)
		assert.Equal(t, []health.Finding{{Check: "db", Cause: "the probe did not return within 1s"}}, report(h).Failing)
		assert.EqualValues(t, 1, calls.Load())

		assert.ErrorIs(t, answer(), context.DeadlineExceeded)
		assert.True(t, fails(h), "a late answer does not count")
		assert.NoError(t, answer())
		assert.False(t, fails(h))

		time.Sleep(1500 * ms)
		stop()
		assert.ErrorIs(t, answer(), context.Canceled)
		time.Sleep(time.Minute)
		assert.EqualValues(t, 3, calls.Load())
	})
}

func TestAProbeThatPanicsOrExitsFailsAndIsTriedAgain(t *testing.T) {
	for cause, misbehave := range map[string]func() error{
		"the probe panicked: oops":      func() error { panic("oops") },
		"the probe ended its goroutine": func() error { runtime.Goexit(); return nil },
		"<nil>":                         func() error { return (*fs.PathError)(nil) },
		"an error with no text":         func() error { return errors.New("") },
	} {
		synctest.Test(t, func(t *testing.T) {
			var h vigil.Health
			var called atomic.Bool
			defer h.Probe("db", time.Second, func(context.Context) error {
				if called.Swap(true) {
					return nil
				}
				return misbehave()
			})()
			time.Sleep(500 * ms)
			assert.Equal(t, []health.Finding{{Check: "db", Cause: cause}}, report(&h).Failing)
			time.Sleep(time.Second)
			assert.False(t, fails(&h))
		})
	}
}

func TestACheckWithABadDurationOrFunctionIsReportedAndIgnored(t *testing.T) {
	net, h := simulated()
	w := h.Watchdog("zero", 0)
	w.Kick()
	h.Watchdog("bare number", 5)
	h.Probe("negative", -time.Second, func(context.Context) error { return errBroken })
	h.Probe("nil", time.Second, nil)
	net.Run(time.Minute)
	w.Stop()
	assert.False(t, fails(h))
	assert.Len(t, report(h).Mistakes, 4)
}

func TestACheckWithABadNameIsReportedAndStillCounts(t *testing.T) {
	for _, name := range []string{"", "two\nlines", "\xff", strings.Repeat("x", 256)} {
		var h vigil.Health
		h.Set(name, errBroken)
		r := report(&h)
		require.Len(t, r.Mistakes, 1)
		require.Len(t, r.Failing, 1)
		assert.Regexp(t, `^"[ -~]{0,40}"$`, r.Failing[0].Check)
		h.Set(name, nil)
		assert.False(t, fails(&h))
	}
}

func TestChecksAndMistakesAreBounded(t *testing.T) {
	const limit = 1 << 16
	_, h := simulated()
	for i := range limit + 100 {
		h.Set(strconv.Itoa(i), errBroken)
	}
	r := report(h)
	assert.Len(t, r.Failing, limit)
	assert.Len(t, r.Mistakes, 16)

	_, h = simulated()
	for range limit + 1 {
		h.Watchdog("leaked", time.Second)
	}
	assert.Contains(t, report(h).Mistakes[0].Cause, "65536 watchdogs")
}

func TestNilAndZeroValuesAreSafe(t *testing.T) {
	assert.NotPanics(t, func() {
		var h *vigil.Health
		h.Set("disk", errBroken)
		h.Probe("db", time.Second, nil)()
		for _, w := range []*vigil.Watchdog{h.Watchdog("loop", time.Second), {}} {
			w.Kick()
			w.Stop()
		}
	})
}

func TestKickAllocatesNothing(t *testing.T) {
	_, h := simulated()
	assert.Zero(t, testing.AllocsPerRun(100, h.Watchdog("loop", time.Second).Kick))
}

func BenchmarkKick(b *testing.B) {
	w := vigil.NewHealth(nil).Watchdog("loop", 2*time.Second)
	defer w.Stop()
	b.SetParallelism(16)
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			w.Kick()
		}
	})
}

func BenchmarkGuardOneCall(b *testing.B) {
	h := vigil.NewHealth(nil)
	for b.Loop() {
		h.Watchdog("call", 2*time.Second).Stop()
	}
}

//go:build unix

package transport_test

import (
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
)

// probeUntilPaused stops a child until a probe finds it paused. Nothing tells when
// a Watch has connected, so the child runs again between tries.
func probeUntilPaused(t testing.TB, c child, w vigil.Watch, reports <-chan vigil.Evidence) {
	for start := time.Now(); time.Since(start) < patience; {
		require.NoError(t, c.Signal(syscall.SIGSTOP))
		for range 3 {
			w.Probe()
			select {
			case e := <-reports:
				require.Equal(t, vigil.EvidencePaused, e.Kind, "%v", e.Err)
				return
			case <-time.After(60 * time.Millisecond):
			}
		}
		require.NoError(t, c.Signal(syscall.SIGCONT))
		<-time.After(50 * time.Millisecond)
	}
	require.FailNow(t, "the pause was never reported")
}

// afterPauses returns the first report that is not a late answer to a probe.
func afterPauses(t testing.TB, reports <-chan vigil.Evidence) vigil.EvidenceKind {
	for {
		if kind := next(t, reports).Kind; kind != vigil.EvidencePaused {
			return kind
		}
	}
}

func TestAStoppedProcessIsPausedUntilItIsKilled(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		c := startChild(t, kind)
		w, reports := watch(t, open(t, kind), c.addr)
		probeUntilPaused(t, c, w, reports)
		probeUntilPaused(t, c, w, reports)
		require.NoError(t, c.Kill())
		assert.Equal(t, vigil.EvidenceExited, afterPauses(t, reports))
	})
}

func TestAProcessThatWakesIsNoLongerPaused(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		c := startChild(t, kind)
		w, reports := watch(t, open(t, kind), c.addr)
		probeUntilPaused(t, c, w, reports)
		require.NoError(t, c.Signal(syscall.SIGCONT))
		require.Eventually(t, func() bool {
			w.Probe()
			select {
			case e := <-reports:
				assert.Equal(t, vigil.EvidencePaused, e.Kind)
				return false
			case <-time.After(200 * time.Millisecond):
				return true
			}
		}, patience, time.Millisecond)
	})
}

func TestALastPacketPrecedesAnAbruptExit(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, c := open(t, kind), startChild(t, kind)
		arrived := arrivals(t, a)
		w, reports := watch(t, a, c.addr)
		probeUntilPaused(t, c, w, reports)
		require.NoError(t, c.Signal(syscall.SIGCONT))

		require.NoError(t, a.Send(c.addr, []byte("leave")))
		require.Equal(t, vigil.EvidenceExited, afterPauses(t, reports))
		require.NotEmpty(t, arrived)
		assert.Equal(t, arrival{c.addr, "left"}, <-arrived)
	})
}

// The proxy completes connections, and the process is silent, just as when its host is lost.
func TestAPauseBehindAProxyIsNotVouchedFor(t *testing.T) {
	forEachKind(t, func(t *testing.T, kind string) {
		a, c := open(t, kind), startChild(t, kind)
		proxied, proxiedReports := watchThrough(t, a, startProxy(t, c.addr))
		direct, directReports := watch(t, a, c.addr)
		for range 3 {
			probeUntilPaused(t, c, direct, directReports)
			proxied.Probe()
		}
		require.NoError(t, c.Kill())
		assert.Equal(t, vigil.EvidenceExited, next(t, proxiedReports).Kind)
	})
}

// BenchmarkExit measures the time from SIGKILL to the report.
func BenchmarkExit(b *testing.B) {
	a := open(b, "dual")
	for b.Loop() {
		b.StopTimer()
		c := startChild(b, "dual")
		w, reports := watch(b, a, c.addr)
		probeUntilPaused(b, c, w, reports)
		require.NoError(b, c.Signal(syscall.SIGCONT))
		b.StartTimer()
		require.NoError(b, c.Kill())
		require.Equal(b, vigil.EvidenceExited, afterPauses(b, reports))
		w.Stop()
	}
}

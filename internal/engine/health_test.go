package engine

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

var errDiskFull = errors.New("no space left")

func withHealth(t *testing.T, test func(*fixture, *vigil.Health)) {
	var h vigil.Health
	withFixture(t, func(f *fixture) { test(f, &h) }, func(cfg *vigil.Config) { cfg.Health = &h })
}

func (f *fixture) ownReason() vigil.Reason {
	self, _ := f.View().Member("a")
	return self.Reason
}

// relapse fails a check for a moment, and returns how long the node then stays unhealthy.
func (f *fixture) relapse(h *vigil.Health) time.Duration {
	h.Set("disk", errDiskFull)
	h.Set("disk", nil)
	began := time.Now()
	for f.ownReason() == vigil.ReasonUnhealthy {
		f.pass(100 * time.Millisecond)
	}
	return time.Since(began)
}

func TestAFailingCheckShowsEverywhereAtOnce(t *testing.T) {
	withHealth(t, func(f *fixture, h *vigil.Health) {
		reasons := make(chan vigil.Reason, 10)
		f.Subscribe(func(e vigil.Event) { reasons <- e.Reason })
		assert.Equal(t, vigil.ReasonNone, <-reasons)

		h.Set("disk", errDiskFull)
		assert.Equal(t, vigil.ReasonUnhealthy, f.ownReason())
		assert.Equal(t, vigil.ReasonUnhealthy, <-reasons)
		assert.Equal(t, vigil.Trusted, f.Status("a"))
		assert.Equal(t, "this node is unhealthy: disk: no space left", f.Stats().Unready)
		assert.Equal(t, []string{"unhealthy disk"}, f.standing())
		assert.Equal(t, []string{
			`level=WARN msg="a health check fails" check=disk problem=unhealthy detail="no space left"`,
			`level=INFO msg="this node is unhealthy" check=disk`,
		}, f.lines())

		f.step(func(p *Port) { p.Set(vigil.Member{ID: "a", Status: vigil.Trusted, Epoch: p.Epoch}) })
		assert.Equal(t, vigil.ReasonUnhealthy, f.ownReason(), "a machine cannot overwrite it")

		h.Set("disk", nil)
		assert.Empty(t, f.standing())
		assert.Contains(t, f.Stats().Unready, "its checks pass again")
		f.pass(testProtocol.Timeout)
		assert.Equal(t, vigil.ReasonNone, <-reasons)
		assert.Empty(t, f.Stats().Unready)
		assert.Contains(t, f.lines(), `level=INFO msg="this node is healthy again"`)
	})
}

func TestRecoveryTakesTwiceAsLongAfterEachRelapseAndDecays(t *testing.T) {
	withHealth(t, func(f *fixture, h *vigil.Health) {
		for _, seconds := range []time.Duration{2, 4, 8, 16, 32, 60, 60} {
			assert.Equal(t, seconds*time.Second, f.relapse(h))
		}
		f.pass(3 * time.Minute)
		assert.Equal(t, 15*time.Second, f.relapse(h))
		f.pass(2 * time.Hour)
		assert.Equal(t, 2*time.Second, f.relapse(h))
	})
}

func TestACheckThatFlapsKeepsTheNodeUnhealthy(t *testing.T) {
	withHealth(t, func(f *fixture, h *vigil.Health) {
		for range 10 {
			h.Set("disk", errDiskFull)
			f.pass(time.Second)
			h.Set("disk", nil)
			f.pass(testProtocol.Timeout - time.Millisecond)
			require.Equal(t, vigil.ReasonUnhealthy, f.ownReason())
		}
		f.pass(time.Millisecond)
		assert.Equal(t, vigil.ReasonNone, f.ownReason())
	})
}

func TestAMistakenCheckIsAProblemAndNoFailure(t *testing.T) {
	withHealth(t, func(f *fixture, h *vigil.Health) {
		h.Watchdog("loop", 5)
		f.pass(time.Hour)
		assert.Equal(t, []string{"bad_health_check loop"}, f.standing())
		assert.Empty(t, f.Stats().Unready)
	})
}

// healthLog is a machine that records what it is told of its node's health.
type healthLog struct {
	alarmClock
	told []bool
}

func (m *healthLog) HealthChanged(mono.Time) { m.told = append(m.told, m.port.Unhealthy()) }

func TestAMachineHearsOfAFailureFromBeforeItsStartAndOfNoneAfterClose(t *testing.T) {
	withHealth(t, func(f *fixture, h *vigil.Health) {
		h.Set("disk", errDiskFull)
		second, err := New(vigil.Config{ID: "b", Transport: discard{}, Health: h}, testProtocol)
		require.NoError(t, err)
		m := &healthLog{alarmClock: alarmClock{port: second.Port(), deadline: mono.Never}}
		require.NoError(t, second.Run(m))
		h.Set("queue", errDiskFull)
		h.Set("queue", nil)
		h.Set("disk", nil)
		f.pass(testProtocol.Timeout)
		require.NoError(t, second.Close())
		h.Set("disk", errDiskFull)
		assert.Equal(t, []bool{true, false}, m.told)
	})
}

func TestAnotherMembersHealthIsLogged(t *testing.T) {
	withFixture(t, func(f *fixture) {
		for _, reason := range []vigil.Reason{vigil.ReasonUnhealthy, vigil.ReasonNone} {
			f.step(func(p *Port) { p.Set(vigil.Member{ID: "b", Status: vigil.Trusted, Reason: reason, Addr: "b:1"}) })
		}
		assert.Equal(t, []string{
			`level=INFO msg="member is unhealthy, and still trusted" id=b reason=unhealthy was=unknown addr=b:1`,
			`level=INFO msg="member is trusted" id=b reason=healthy was=trusted addr=b:1`,
		}, f.lines())
	})
}

package vigiltest_test

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vigil-fd/vigil/vigiltest"
)

// BenchmarkPlayService plays five processes for three minutes, in which the leader writes every second.
func BenchmarkPlayService(b *testing.B) {
	story := storyOf(5,
		vigiltest.Fault{After: 30 * time.Second, Kind: vigiltest.FaultFreeze, Node: "n0", For: 10 * time.Second},
		vigiltest.Fault{After: 30 * time.Second, Kind: vigiltest.FaultKill, Node: "n1"},
		vigiltest.Fault{After: 30 * time.Second, Kind: vigiltest.FaultReplace, Node: "n2"},
		vigiltest.Fault{After: 30 * time.Second, Kind: vigiltest.FaultCrash, Node: "n3"})
	writes := 0
	worker := leading(func(ctx context.Context, p *vigiltest.Process) {
		for range p.Ticks(ctx, time.Second) {
			_ = p.Do(func() { writes++ })
		}
	})
	withT(b, func(t *testing.T) {
		for b.Loop() {
			synctest.Test(t, func(t *testing.T) { vigiltest.PlayService(t, story, worker) })
		}
	})
	b.ReportMetric(float64(writes)/float64(b.N), "writes/op")
}

// withT gives a benchmark the *testing.T that synctest.Test asks for.
func withT(b *testing.B, run func(*testing.T)) {
	var once sync.Once // RunTests repeats a test for -count and -cpu
	test := testing.InternalTest{Name: b.Name(), F: func(t *testing.T) { once.Do(func() { run(t) }) }}
	if !testing.RunTests(func(_, _ string) (bool, error) { return true, nil }, []testing.InternalTest{test}) {
		b.Fatal("the story failed")
	}
}

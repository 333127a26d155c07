package vigiltest_test

import (
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/vigiltest"
)

type service = func(context.Context, *vigiltest.Process) error

func storyOf(processes int, faults ...vigiltest.Fault) vigiltest.Story {
	return vigiltest.Story{Seed: 1, Topology: vigiltest.Nodes(processes), Channel: vigiltest.LAN(), Evidence: true, Faults: faults}
}

func idle(ctx context.Context, _ *vigiltest.Process) error {
	<-ctx.Done()
	return ctx.Err()
}

// leading is a service whose leader calls work.
func leading(work func(context.Context, *vigiltest.Process)) service {
	return func(ctx context.Context, p *vigiltest.Process) error {
		node, err := cluster.Start(p.Config(), &cluster.Options{Seeds: p.Seeds()})
		if err != nil {
			return err
		}
		defer func() { _ = node.Close() }()
		return node.Lead(ctx, func(ctx context.Context) { work(ctx, p) })
	}
}

func outcomeInBubble(t *testing.T, test func(vigiltest.TB)) (f *failingTest) {
	synctest.Test(t, func(*testing.T) { f = runFailing(test) })
	return f
}

// writeTimes plays a story of one process that writes every second, and returns the seconds at which it did.
func writeTimes(t *testing.T, until time.Duration, faults ...vigiltest.Fault) (seconds []float64) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		vigiltest.PlayService(t, storyOf(1, faults...), func(ctx context.Context, p *vigiltest.Process) error {
			for range p.Ticks(ctx, time.Second) {
				_ = p.Do(func() {
					if at := time.Since(start); at <= until {
						seconds = append(seconds, at.Seconds())
					}
				})
			}
			return nil
		})
	})
	return seconds
}

func TestAServicesTicksObeyItsFaults(t *testing.T) {
	const after, lasts = 2500 * time.Millisecond, 3 * time.Second
	for kind, want := range map[vigiltest.FaultKind][]float64{
		vigiltest.FaultFreeze:  {1, 2, 5.5, 6, 7},
		vigiltest.FaultHang:    {1, 2, 5.5, 6, 7},
		vigiltest.FaultSuspend: {1, 2, 6, 7},
	} {
		assert.Equal(t, want, writeTimes(t, 7*time.Second, vigiltest.Fault{After: after, Kind: kind, Node: "n0", For: lasts}), kind)
	}
	assert.Equal(t, []float64{1, 11, 21, 31, 32, 33}, writeTimes(t, 33*time.Second,
		vigiltest.Fault{After: time.Second, Kind: vigiltest.FaultDrift, Node: "n0", Rate: 0.1},
	), "the drift ends when the faults are mended")
	assert.Equal(t, []float64{1, 31, 32}, writeTimes(t, 32*time.Second,
		vigiltest.Fault{After: time.Second, Kind: vigiltest.FaultHang, Node: "n0"},
	), "and so does a hang without an end")
}

func TestAPausedProcessHasNoEffectEvenIfPackageTimeWakesIt(t *testing.T) {
	for kind, want := range map[vigiltest.FaultKind]time.Duration{
		vigiltest.FaultFreeze:  11 * time.Second,
		vigiltest.FaultSuspend: 11 * time.Second,
		vigiltest.FaultHang:    2 * time.Second,
	} {
		synctest.Test(t, func(t *testing.T) {
			start, wrote := time.Now(), time.Duration(0)
			story := storyOf(1, vigiltest.Fault{After: time.Second, Kind: kind, Node: "n0", For: 10 * time.Second})
			vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
				time.Sleep(2 * time.Second)
				assert.NoError(t, p.Do(func() { wrote = time.Since(start) }))
				return idle(ctx, p)
			})
			assert.Equal(t, want, wrote, kind)
		})
	}
}

func TestAProcessThatDiesWhileItWaitsForItsTurnHasNoEffect(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var wrote []vigil.ID
		story := storyOf(2,
			vigiltest.Fault{After: time.Second, Kind: vigiltest.FaultKill, Node: "n1"},
			vigiltest.Fault{Kind: vigiltest.FaultLeave, Node: "n1"})
		vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
			_ = p.Do(func() {
				wrote = append(wrote, p.Config().ID)
				time.Sleep(2 * time.Second)
			})
			return idle(ctx, p)
		})
		assert.Equal(t, []vigil.ID{"n0"}, wrote)
	})
}

func TestADeadProcessRunsNoShutdownCodeBeforeTheChecksAndHasNoEffectAfter(t *testing.T) {
	for _, kind := range []vigiltest.FaultKind{vigiltest.FaultKill, vigiltest.FaultCrash, vigiltest.FaultRestart} {
		synctest.Test(t, func(t *testing.T) {
			goodbyes, unwound := 0, make(chan error, 2)
			story := storyOf(1, vigiltest.Fault{After: time.Second, Kind: kind, Node: "n0"})
			fleet := vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
				<-ctx.Done()
				_ = p.Sleep(context.Background(), 5*time.Second)
				unwound <- p.Do(func() { goodbyes++ })
				return nil
			}, func(f *vigiltest.Fleet) {
				assert.Empty(t, unwound)
				assert.Equal(t, []vigil.ID{"n0"}, f.Running())
			})
			assert.Equal(t, 1, goodbyes, "only the second start says goodbye")
			assert.NoError(t, <-unwound)
			assert.ErrorContains(t, <-unwound, "process n0 has died")
			assert.Empty(t, fleet.Running())
		})
	}
}

func TestAPlannedStopMayTakeTimeButNotForEver(t *testing.T) {
	for needs, finishes := range map[time.Duration]bool{29 * time.Second: true, 31 * time.Second: false} {
		synctest.Test(t, func(t *testing.T) {
			finished := false
			story := storyOf(2, vigiltest.Fault{Kind: vigiltest.FaultLeave, Node: "n1"})
			fleet := vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
				<-ctx.Done()
				if p.Config().ID == "n0" {
					return nil
				}
				_ = p.Sleep(context.Background(), needs)
				return p.Do(func() { finished = true })
			})
			assert.Equal(t, finishes, finished)
			assert.Equal(t, !finishes, strings.Contains(fleet.Timeline(), "n1 is killed, since it has not stopped within 30s"))
		})
	}
}

func TestATimeoutFollowsTheProcessesClock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		story := storyOf(1, vigiltest.Fault{Kind: vigiltest.FaultFreeze, Node: "n0", For: 9 * time.Second})
		vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
			limited, cancel := p.WithTimeout(ctx, time.Second)
			defer cancel()
			derived, cancelDerived := context.WithCancel(limited)
			defer cancelDerived()
			<-derived.Done()
			assert.Equal(t, 9*time.Second, time.Since(start))
			assert.Equal(t, context.DeadlineExceeded, limited.Err())
			assert.Equal(t, context.DeadlineExceeded, derived.Err())

			cancelled, cancel := p.WithTimeout(ctx, time.Second)
			cancel()
			assert.Equal(t, context.Canceled, p.Sleep(cancelled, time.Hour))
			return idle(ctx, p)
		})
	})
}

func TestPodsAreReplacedAndScaledUnderNewIDs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		nodes := make(map[vigil.ID]*cluster.Node)
		story := storyOf(3,
			vigiltest.Fault{After: 10 * time.Second, Kind: vigiltest.FaultReplace, Node: "n0"},
			vigiltest.Fault{After: 10 * time.Second, Kind: vigiltest.FaultScale, Size: 6},
			vigiltest.Fault{After: 10 * time.Second, Kind: vigiltest.FaultScale, Size: 4})
		vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
			node, err := cluster.Start(p.Config(), &cluster.Options{Seeds: p.Seeds()})
			if err != nil {
				return err
			}
			defer func() { _ = node.Close() }()
			_ = p.Do(func() { nodes[p.Config().ID] = node })
			return idle(ctx, p)
		}, func(f *vigiltest.Fleet) {
			require.Equal(t, []vigil.ID{"n1", "n2", "n3", "n4"}, f.Running())
			assert.Equal(t, f.Running(), nodes["n4"].Voters())
			first := nodes["n4"].Leader()
			f.Apply(vigiltest.Fault{Kind: vigiltest.FaultCrash, Node: first})
			survivor := nodes[f.Running()[0]]
			f.Eventually(10*time.Second, time.Second, func() error {
				if leader := survivor.Leader(); leader == first || leader == "" {
					return errors.New("no successor")
				}
				return nil
			})
		})
	})
}

func TestAFaultyServiceFailsTheTestInWordsThatNameTheProcess(t *testing.T) {
	for want, faulty := range map[string]service{
		"returned an error: no disk": func(context.Context, *vigiltest.Process) error { return errors.New("no disk") },
		"returned before it was":     func(context.Context, *vigiltest.Process) error { return nil },
		"panicked: no memory":        func(context.Context, *vigiltest.Process) error { panic("no memory") },
		"ended its goroutine":        func(context.Context, *vigiltest.Process) error { runtime.Goexit(); return nil },
		"returned an error: late": func(ctx context.Context, _ *vigiltest.Process) error {
			<-ctx.Done()
			return errors.New("late")
		},
		"has not returned 30s after its context ended": func(_ context.Context, p *vigiltest.Process) error {
			return p.Sleep(context.Background(), time.Hour)
		},
		"has leaked a goroutine": func(ctx context.Context, p *vigiltest.Process) error {
			p.Config().Clock.AfterFunc(time.Second, func() { go sleepForEver(p) })
			return idle(ctx, p)
		},
		"called Ticks with an interval of 0s": func(ctx context.Context, p *vigiltest.Process) error {
			for range p.Ticks(ctx, 0) {
				return nil
			}
			return idle(ctx, p)
		},
	} {
		outcome := outcomeInBubble(t, func(t vigiltest.TB) {
			vigiltest.PlayService(t, storyOf(3), func(ctx context.Context, p *vigiltest.Process) error {
				if p.Config().ID == "n1" {
					return faulty(ctx, p)
				}
				return idle(ctx, p)
			})
		})
		assert.Contains(t, outcome.failure, "process n1 "+want)
		assert.Equal(t, want == "has leaked a goroutine", strings.Contains(outcome.failure, "vigiltest_test.sleepForEver"))
	}
}

func sleepForEver(p *vigiltest.Process) {
	for {
		_ = p.Sleep(context.Background(), time.Second)
	}
}

func TestASetUpInWhichNoServiceCanRunIsAnError(t *testing.T) {
	assert.Contains(t, runFailing(func(t vigiltest.TB) { vigiltest.PlayService(t, storyOf(1), idle) }).failure, "call it inside rapid.SyncTest")
	for want, play := range map[string]func(vigiltest.TB){
		"needs a service": func(t vigiltest.TB) { vigiltest.PlayService(t, storyOf(1), nil) },
		"has no process":  func(t vigiltest.TB) { vigiltest.PlayService(t, vigiltest.Story{}, idle) },
		"leave FaultRevert out": func(t vigiltest.TB) {
			vigiltest.PlayService(t, storyOf(1, vigiltest.Fault{Kind: vigiltest.FaultRevert}), idle)
		},
		"use PlayService": func(t vigiltest.TB) {
			vigiltest.Play(t, storyOf(1, vigiltest.Fault{Kind: vigiltest.FaultHang}), startTTL)
		},
	} {
		assert.Contains(t, outcomeInBubble(t, play).failure, want)
	}
}

func TestAFailedCheckPrintsTheTimelineAndTheStoryAsGo(t *testing.T) {
	outcome := outcomeInBubble(t, func(t vigiltest.TB) {
		story := storyOf(3,
			vigiltest.Fault{After: 20 * time.Second, Kind: vigiltest.FaultFreeze, Node: "n0", For: 4500 * time.Millisecond},
			vigiltest.Fault{Kind: vigiltest.FaultCutOneWay, Node: "n1", Other: "n0"},
			vigiltest.Fault{After: 5 * time.Second, Kind: vigiltest.FaultPartition, Side: []vigil.ID{"n1", "n2"}})
		vigiltest.PlayService(t, story, leading(func(ctx context.Context, p *vigiltest.Process) {
			p.Config().Logger.WithGroup("job").Info("working", "batch", 7)
			<-ctx.Done()
		}), func(*vigiltest.Fleet) { t.Fatalf("the check fails") })
	})
	t.Log(outcome.log)
	assert.Equal(t, "the check fails", outcome.failure)
	assert.Contains(t, outcome.log, "20.000s  n0 freezes for 4.5s")
	assert.Regexp(t, `n\d, n\d: .*leader`, outcome.log)
	assert.Regexp(t, `n\d: working job.batch=7`, outcome.log)
	assert.Contains(t, outcome.log, `story := vigiltest.Story{
	Seed: 1,
	Topology: vigiltest.Nodes(3),
	Channel: vigiltest.Channel{Delay: 1 * time.Millisecond, Jitter: 1 * time.Millisecond},
	Evidence: true,
	Faults: []vigiltest.Fault{
		{After: 20 * time.Second, Kind: vigiltest.FaultFreeze, Node: "n0", For: 4500 * time.Millisecond},
		{Kind: vigiltest.FaultCutOneWay, Node: "n1", Other: "n0"},
		{After: 5 * time.Second, Kind: vigiltest.FaultPartition, Side: []vigil.ID{"n1", "n2"}},
	},
}`)
}

// history plays a story, and returns the timeline and a hash of the packets in the check's minute and of all writes.
func history(t vigiltest.TB, story vigiltest.Story) string {
	hash, start := fnv.New64(), time.Now()
	fleet := vigiltest.PlayService(t, story, leading(func(ctx context.Context, p *vigiltest.Process) {
		for range p.Ticks(ctx, time.Second) {
			_ = p.Do(func() { fmt.Fprint(hash, p.Config().ID, time.Since(start)) })
		}
	}), func(f *vigiltest.Fleet) {
		f.Tap(func(p vigiltest.Packet) { fmt.Fprint(hash, p) })
		f.Run(5 * time.Second)
		f.Tap(nil)
	})
	return fmt.Sprint(fleet.Timeline(), hash.Sum64())
}

func TestAStoryOfAServiceReplaysExactly(t *testing.T) {
	proptest.Check(t, 15, func(t *rapid.T) {
		story := vigiltest.Stories(vigiltest.FleetChaos(2, 5)).Draw(t, "story")
		rapid.SyncTest(t, func(t *rapid.T) { require.Equal(t, history(t, story), history(t, story)) })
	})
}

func TestADeadProcessesTimersDoNotFireDuringTheStory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		fired := make(chan struct{}, 2)
		story := storyOf(1, vigiltest.Fault{After: time.Second, Kind: vigiltest.FaultKill, Node: "n0"})
		vigiltest.PlayService(t, story, func(ctx context.Context, p *vigiltest.Process) error {
			p.Config().Clock.AfterFunc(2*time.Second, func() { fired <- struct{}{} })
			return idle(ctx, p)
		}, func(*vigiltest.Fleet) { assert.Len(t, fired, 1, "only that of the second start") })
	})
}

package health_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

const watchdogLimit = 2 * time.Second

type startFunc func(cfg vigil.Config, seeds []vigil.Addr) (vigil.Detector, error)

var detectors = map[string]startFunc{
	"ttl": func(cfg vigil.Config, seeds []vigil.Addr) (vigil.Detector, error) {
		return ttl.Start(cfg, &ttl.Options{Join: &vigil.Join{Seeds: seeds}})
	},
	"addpath": func(cfg vigil.Config, seeds []vigil.Addr) (vigil.Detector, error) {
		return addpath.Start(cfg, &addpath.Options{Join: &vigil.Join{Seeds: seeds}})
	},
	"cluster": func(cfg vigil.Config, seeds []vigil.Addr) (vigil.Detector, error) {
		return cluster.Start(cfg, &cluster.Options{Seeds: seeds})
	},
	"omega": func(cfg vigil.Config, seeds []vigil.Addr) (vigil.Detector, error) {
		cfg.Peers, cfg.Interval = []vigil.Peer{{Addr: seeds[0]}}, 400*ms
		return omega.Start(cfg, nil)
	},
}

// guarded is a service whose loop kicks a watchdog, and whose leader has work to do.
// Its fields are the test's record, which the processes write through Do.
type guarded struct {
	start        startFunc
	nodes        map[vigil.ID]vigil.Detector
	wasUnhealthy map[vigil.ID]bool
	lastWorker   vigil.ID
}

func (g *guarded) run(ctx context.Context, p *vigiltest.Process) error {
	cfg := p.Config()
	cfg.Health = vigil.NewHealth(cfg.Clock)
	loop := cfg.Health.Watchdog("loop", watchdogLimit)
	defer loop.Stop()
	d, err := g.start(cfg, p.Seeds())
	if err != nil {
		return err
	}
	_ = p.Do(func() { g.nodes[cfg.ID] = d }) // Do fails only in a dead process
	d.Subscribe(func(e vigil.Event) {
		if e.ID == cfg.ID && e.Reason == vigil.ReasonUnhealthy {
			_ = p.Do(func() { g.wasUnhealthy[cfg.ID] = true })
		}
	})
	var leading sync.WaitGroup
	if elector, ok := d.(vigil.Elector); ok {
		leading.Go(func() {
			_ = elector.Lead(ctx, func(ctx context.Context) { // it ends with ctx
				for range p.Ticks(ctx, 200*ms) {
					_ = p.Do(func() { g.lastWorker = cfg.ID })
				}
			})
		})
	}
	for range p.Ticks(ctx, 500*ms) {
		loop.Kick()
	}
	leading.Wait()
	return d.Close()
}

// allSee checks that every running node trusts id, for the given reason.
func (g *guarded) allSee(f *vigiltest.Fleet, id vigil.ID, reason vigil.Reason) error {
	for _, observer := range f.Running() {
		if m, _ := g.nodes[observer].View().Member(id); m.Status != vigil.Trusted || m.Reason != reason {
			return fmt.Errorf("%s sees %s as %v, %v", observer, id, m.Status, m.Reason)
		}
	}
	return nil
}

// hangOne deadlocks the process that has the work, or any if there is none.
func (g *guarded) hangOne(f *vigiltest.Fleet) {
	f.Run(5 * time.Second) // the longest recovery is as long as the fleet's calm
	g.lastWorker = ""
	f.Run(time.Second)
	running, worker := f.Running(), g.lastWorker
	victim := running[max(slices.Index(running, worker), 0)]
	f.Eventually(0, time.Second, func() error { return g.allSee(f, victim, vigil.ReasonNone) })

	f.Apply(vigiltest.Fault{Kind: vigiltest.FaultHang, Node: victim})
	f.Run(watchdogLimit + 100*ms)
	f.Eventually(0, 2900*ms, func() error { return g.allSee(f, victim, vigil.ReasonUnhealthy) })
	if worker != "" && len(running) > 1 {
		f.Eventually(0, time.Second, func() error {
			if g.lastWorker == victim {
				return errors.New("the work has not moved")
			}
			return nil
		})
	}
}

func TestAfterAnyStoryADeadlockIsKnownToAllAndLosesTheLeadAndNoPausePassesForOne(t *testing.T) {
	for name, start := range detectors {
		t.Run(name, func(t *testing.T) {
			proptest.Check(t, 4, func(t *rapid.T) {
				chaos := vigiltest.FleetChaos(2, 5)
				chaos.MaxFaults = 6
				story := vigiltest.Stories(chaos).Draw(t, "story")
				rapid.SyncTest(t, func(t *rapid.T) {
					g := &guarded{start: start, nodes: map[vigil.ID]vigil.Detector{}, wasUnhealthy: map[vigil.ID]bool{}}
					onlyTheHungWereUnhealthy := func(*vigiltest.Fleet) {
						for id := range g.wasUnhealthy {
							hangs := func(f vigiltest.Fault) bool { return f.Kind == vigiltest.FaultHang && f.Node == id }
							if !slices.ContainsFunc(story.Faults, hangs) {
								t.Fatalf("%s never hung, and was unhealthy", id)
							}
						}
					}
					vigiltest.PlayService(t, story, g.run, onlyTheHungWereUnhealthy, g.hangOne)
				})
			})
		})
	}
}

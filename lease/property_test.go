package lease_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/testing/proptest"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	ttldetector "github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

// storeFault is a spell in which the store fails one process, or all.
type storeFault struct {
	At, For time.Duration
	Fault   leasetest.Fault
	Node    vigil.ID      // empty for all
	Late    time.Duration // after the spell, when the writes that it held back arrive
}

func storeFaults(nodes []vigil.ID) *rapid.Generator[storeFault] {
	tenths := func(t *rapid.T, most int, label string) time.Duration {
		return time.Duration(rapid.IntRange(0, most).Draw(t, label)) * 100 * time.Millisecond
	}
	return rapid.Custom(func(t *rapid.T) storeFault {
		return storeFault{
			At: tenths(t, 600, "at"), For: tenths(t, 200, "for"), Late: tenths(t, 150, "late"),
			Fault: leasetest.Fault(rapid.IntRange(int(leasetest.Down), int(leasetest.LateWrites)).Draw(t, "fault")),
			Node:  rapid.SampledFrom(append([]vigil.ID{""}, nodes...)).Draw(t, "node"),
		}
	})
}

// dataLoss restores the store from a backup. One that was made at the start is empty.
type dataLoss struct{ BackupAt, RestoreAt time.Duration }

// service holds a job and shares some shards, on a real detector with a watchdog.
type service struct {
	store    *leasetest.Store
	began    time.Time
	faults   []storeFault                // guarded by Process.Do
	managers map[vigil.ID]*lease.Manager // likewise
	backup   leasetest.Backup            // likewise
	loss     dataLoss                    // likewise
	shards   int
	latency  time.Duration // of the store
	windDown time.Duration // of the work
}

func (s *service) run(ctx context.Context, p *vigiltest.Process) error {
	cfg := p.Config()
	cfg.Health = vigil.NewHealth(cfg.Clock)
	detector, err := ttldetector.Start(cfg, &ttldetector.Options{Join: &vigil.Join{Seeds: p.Seeds()}})
	if err != nil {
		return err
	}
	defer func() { _ = detector.Close() }()
	client := s.store.Client()
	opts := lease.Options{Clock: cfg.Clock, Logger: cfg.Logger, Drain: 5 * time.Second}
	m, err := lease.Start(detector, guarded{client, func(ctx context.Context, _ string) error { return s.reach(ctx, p, client) }}, &opts)
	if err != nil {
		return err
	}
	m.Seed(rand.NewPCG(p.Config().Rand.Uint64(), 0))
	defer func() { _ = m.Close() }() // it fails if the store is down
	_ = p.Do(func() { s.managers[cfg.ID] = m })

	work := func(ctx context.Context, name string) {
		p.Track(name, vigil.TermOf(ctx))
		_ = p.Sleep(ctx, 24*time.Hour)
		_ = p.Sleep(vigil.TermOf(ctx).Context(), s.windDown)
	}
	results := make(chan error, 2)
	go func() { results <- m.Hold(ctx, "job", func(ctx context.Context) { work(ctx, "job") }) }()
	go func() {
		results <- m.Share(ctx, "s", s.shards, func(ctx context.Context, shard int) { work(ctx, fmt.Sprint("shard ", shard)) })
	}()
	watchdog := cfg.Health.Watchdog("loop", 8*time.Second)
	defer watchdog.Stop()
	for range p.Ticks(ctx, 2*time.Second) {
		watchdog.Kick()
	}
	return errors.Join(<-results, <-results)
}

// reach takes a call to the store: not from a dead process, and late from a paused one.
func (s *service) reach(ctx context.Context, p *vigiltest.Process, client *leasetest.Store) error {
	arrived := make(chan struct{})
	defer p.Config().Clock.AfterFunc(s.latency, func() { close(arrived) }).Stop()
	select {
	case <-arrived:
		return p.Do(func() { client.SetFault(s.faultOf(p.Config().ID)) })
	case <-ctx.Done():
		return ctx.Err()
	}
}

// faultOf returns how the store treats a process now. It first does what is due to the store.
func (s *service) faultOf(id vigil.ID) leasetest.Fault {
	now, present := time.Since(s.began), leasetest.Healthy
	if now < s.loss.BackupAt {
		s.backup = s.store.Backup()
	} else if s.loss.RestoreAt > 0 && now >= s.loss.RestoreAt {
		s.store.Restore(s.backup)
		s.loss = dataLoss{}
	}
	s.faults = slices.DeleteFunc(s.faults, func(f storeFault) bool {
		if f.At <= now && now < f.At+f.For && (f.Node == "" || f.Node == id) {
			present = f.Fault
		}
		over := now >= f.At+f.For+f.Late
		if over {
			s.store.ApplyLateWrites()
		}
		return over
	})
	return present
}

// settled returns why the leases are not all held, evenly and with no problem.
func (s *service) settled(running []vigil.ID) error {
	shares := map[string]map[vigil.ID]int{"job": {}, "s": {}}
	totals := map[string]int{}
	for _, id := range running {
		stats := s.managers[id].Stats()
		if len(stats.Problems) > 0 {
			return fmt.Errorf("%s: %v", id, stats.Problems)
		}
		for _, h := range stats.Holdings {
			shares[h.Name][id] = len(h.Held)
			totals[h.Name] += len(h.Held)
		}
	}
	counts := slices.Collect(maps.Values(shares["s"]))
	if totals["job"] != 1 || totals["s"] != s.shards || slices.Max(counts)-slices.Min(counts) > 1 {
		return fmt.Errorf("the shares are %v", shares)
	}
	return nil
}

func TestTermsNeverOverlapAndEverythingIsHeldAgain(t *testing.T) {
	chaos := vigiltest.FleetChaos(1, 4)
	chaos.Kinds = append(chaos.Kinds, vigiltest.FaultDrift, vigiltest.FaultCutOneWay, vigiltest.FaultReject,
		vigiltest.FaultProxy, vigiltest.FaultFalseExit, vigiltest.FaultFalsePause)
	chaos.MaxFaults = 8
	proptest.Check(t, 25, func(t *rapid.T) {
		story := vigiltest.Stories(chaos).Draw(t, "story")
		for i := range story.Faults {
			if fault := &story.Faults[i]; fault.Kind == vigiltest.FaultDrift {
				fault.Rate = min(max(fault.Rate, 0.976), 1.024) // within 5% of each other
			}
		}
		s := &service{
			store: leasetest.NewStore(), managers: map[vigil.ID]*lease.Manager{},
			faults:   slices.Clone(rapid.SliceOfN(storeFaults(story.Topology.Nodes), 0, 6).Draw(t, "store faults")),
			shards:   rapid.IntRange(1, 7).Draw(t, "shards"),
			latency:  rapid.SampledFrom([]time.Duration{time.Millisecond, 20 * time.Millisecond, 400 * time.Millisecond}).Draw(t, "latency"),
			windDown: rapid.SampledFrom([]time.Duration{0, time.Second, time.Minute}).Draw(t, "wind down"),
		}
		losesData := rapid.IntRange(0, 3).Draw(t, "loses data") == 3
		if losesData {
			s.loss.BackupAt = time.Duration(rapid.IntRange(0, 30).Draw(t, "backup at")) * time.Second
			s.loss.RestoreAt = s.loss.BackupAt + time.Duration(rapid.IntRange(1, 30).Draw(t, "restore after"))*time.Second
		}
		rapid.SyncTest(t, func(t *rapid.T) {
			s.began = time.Now()
			fleet := vigiltest.PlayService(t, story, s.run, func(f *vigiltest.Fleet) {
				f.Eventually(2*time.Minute, ttl, func() error { return s.settled(f.Running()) })
			})
			if !losesData {
				fleet.CheckTerms(0)
			}
		})
	})
}

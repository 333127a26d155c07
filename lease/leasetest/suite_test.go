package leasetest

import (
	"context"
	"errors"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil/lease"
)

// verdict is a reporter that only notes a failure.
type verdict struct{ failed atomic.Bool }

func (*verdict) Helper()                 {}
func (v *verdict) Errorf(string, ...any) { v.failed.Store(true) }
func (v *verdict) Fatalf(string, ...any) {
	v.failed.Store(true)
	runtime.Goexit()
}

// flawed is a Store whose Swap has a flaw.
type flawed struct {
	*Store
	swap func(context.Context, *Store, lease.Record) (string, error)
}

func (f flawed) Swap(ctx context.Context, r lease.Record) (string, error) {
	return f.swap(ctx, f.Store, r)
}

func TestEachCheckFailsAStoreWithItsFlaw(t *testing.T) {
	lastWriterWins := func(ctx context.Context, s *Store, r lease.Record) (string, error) {
		now, _ := s.Get(ctx, r.Key)
		r.Version = now.Version
		return s.Swap(ctx, r)
	}
	flaws := map[string]func(context.Context, *Store, lease.Record) (string, error){
		"SwapIsConditional":          lastWriterWins,
		"OneOfConcurrentWritersWins": lastWriterWins,
		"ADeletedKeyStaysDeleted": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			if now, _ := s.Get(ctx, r.Key); now.Version == "" {
				r.Version = "" // as an update of a Kubernetes Lease does
			}
			return s.Swap(ctx, r)
		},
		"VersionsAreNeverUsedTwice": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			if r.Value == nil {
				s.data.writes = 0
			}
			return s.Swap(ctx, r)
		},
		"KeysMayBeAnyText": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			r.Key = strings.ToLower(r.Key)
			return s.Swap(ctx, r)
		},
		"ValuesComeBackWhole": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			r.Value = r.Value[:min(len(r.Value), 64<<10)]
			return s.Swap(ctx, r)
		},
		"AnEndedContextFailsTheCall": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			return s.Swap(context.WithoutCancel(ctx), r)
		},
		"ConcurrentWritersLoseNoUpdate": func(ctx context.Context, s *Store, r lease.Record) (string, error) {
			if string(r.Value) == "5" {
				return r.Version, nil
			}
			return s.Swap(ctx, r)
		},
	}
	for _, check := range checks {
		var v verdict
		var running sync.WaitGroup
		running.Go(func() { check.run(trial{&v, t.Context(), flawed{NewStore(), flaws[check.name]}}) })
		running.Wait()
		assert.True(t, v.failed.Load(), check.name)
	}
}

func TestWhatEachFaultDoesToAWrite(t *testing.T) {
	for fault, want := range map[Fault][2]string{Down: {}, ReadOnly: {}, LostReplies: {"v", "v"}, LateWrites: {"", "v"}} {
		store := NewStore()
		client := store.Client()
		client.SetFault(fault)
		_, err := client.Swap(t.Context(), lease.Record{Key: "k", Value: []byte("v")})
		assert.True(t, err != nil && !errors.Is(err, lease.ErrConflict))

		before, _ := store.Get(t.Context(), "k")
		store.ApplyLateWrites()
		after, _ := store.Get(t.Context(), "k")
		assert.Equal(t, want, [2]string{string(before.Value), string(after.Value)}, "fault %d", fault)
		assert.Equal(t, Load{Calls: 1, Writes: 1}, client.Load())
	}
}

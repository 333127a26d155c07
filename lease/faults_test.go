package lease_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/vigiltest"
)

// guarded is a store that asks before each call. The verbs are those of a Kubernetes role.
type guarded struct {
	lease.Store
	before func(ctx context.Context, verb string) error
}

func guardedBy(before func(ctx context.Context, verb string) error) func(*leasetest.Store) lease.Store {
	return func(s *leasetest.Store) lease.Store { return guarded{s, before} }
}

func (g guarded) Get(ctx context.Context, key string) (lease.Record, error) {
	if err := g.before(ctx, "get"); err != nil {
		return lease.Record{}, err
	}
	return g.Store.Get(ctx, key)
}

func (g guarded) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	if err := g.before(ctx, "list"); err != nil {
		return nil, err
	}
	return g.Store.List(ctx, prefix)
}

func (g guarded) Swap(ctx context.Context, r lease.Record) (string, error) {
	verb := "update"
	if r.Value == nil {
		verb = "delete"
	} else if r.Version == "" {
		verb = "create"
	}
	if err := g.before(ctx, verb); err != nil {
		return "", err
	}
	return g.Store.Swap(ctx, r)
}

func TestAnOutageOfUnderHalfATTLDisturbsNothing(t *testing.T) {
	for _, fault := range []leasetest.Fault{leasetest.Down, leasetest.Hung, leasetest.ReadOnly, leasetest.LostReplies, leasetest.LateWrites} {
		inFleet(t, func(f *fleet) {
			f.startSharing(2, 4, "s")
			before := f.termsBegun()
			for range 25 { // each at another point between two renewals
				f.store.SetFault(fault)
				f.pass(ttl/2 - time.Millisecond)
				f.store.ApplyLateWrites()
				f.store.SetFault(leasetest.Healthy)
				f.pass(ttl/2 + time.Duration(f.store.Load().Calls%25)*100*time.Millisecond)
			}
			assert.Equal(f, before, f.termsBegun(), "fault %d", fault)
			assert.Equal(f, 4, f.held("s"))
		})
	}
}

func TestACallThatHangsAtTheEndOfAShortOutageLeavesTimeForAnother(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.start("a").share("job", 1)
		f.pass(ttl/4 - time.Millisecond) // a renewal is about to be due
		f.store.SetFault(leasetest.Down)
		f.pass(ttl/2 - 600*time.Millisecond)
		f.store.SetFault(leasetest.Hung)
		f.pass(599 * time.Millisecond)
		f.store.SetFault(leasetest.Healthy)
		f.pass(ttl)
		assert.Equal(f, [2]int{1, 1}, [2]int{f.held("job"), f.termsBegun()})
	})
}

func TestALongerOutageStopsTheWorkWhichStartsAgainByItself(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(3, 6, "s")
		f.store.SetFault(leasetest.Down)
		f.pass(ttl)
		assert.Zero(f, f.held("s"))

		calls := all[0].store.Load().Calls
		f.pass(10 * ttl)
		assert.LessOrEqual(f, all[0].store.Load().Calls-calls, 400, "a store that is down is not flooded")
		assert.Contains(f, all[0].Stats().Problems[0].String(), "the store is down")

		f.store.SetFault(leasetest.Healthy)
		f.awaitHeld(3*poll, "s", 6)
		f.pass(ttl)
		assert.Equal(f, []int{2, 2, 2}, f.sortedShares("s"))
		assert.Empty(f, all[0].problems())
	})
}

func TestWorkGoesOnThoughEveryReplyToAWriteIsLost(t *testing.T) {
	inFleet(t, func(f *fleet) {
		f.store.SetFault(leasetest.LostReplies)
		f.startSharing(2, 4, "s")
		before := f.termsBegun()
		f.pass(5 * ttl)
		assert.Equal(f, []int{2, 2}, f.sortedShares("s"))
		assert.Equal(f, before, f.termsBegun())
	})
}

func TestALateWriteDoesNotLeaveALeaseWithACallerThatHasGone(t *testing.T) {
	inFleet(t, func(f *fleet) {
		a := f.start("a")
		a.share("other", 1) // keeps its session alive
		a.store.SetFault(leasetest.LateWrites)
		require.Equal(f, context.Canceled, a.share("job", 1)())
		a.store.SetFault(leasetest.Healthy)
		f.pass(ttl)
		f.store.ApplyLateWrites()
		f.start("b").share("job", 1)
		assert.Equal(f, map[vigil.ID]int{"b": 1}, f.shares("job"))
	})
}

func TestASlowStoreIsEnough(t *testing.T) {
	inFleet(t, func(f *fleet) {
		slow := guardedBy(func(ctx context.Context, _ string) error {
			select {
			case <-time.After(ttl / 6):
			case <-ctx.Done():
			}
			return ctx.Err()
		})
		f.startWith("a", lease.Options{}, slow).share("job", 1)
		f.pass(10 * ttl)
		assert.Equal(f, [2]int{1, 1}, [2]int{f.held("job"), f.termsBegun()})
	})
}

func TestAStoreThatIgnoresItsContextHoldsNothingUp(t *testing.T) {
	inFleet(t, func(f *fleet) {
		var hang atomic.Bool
		var hanging atomic.Int32
		release := make(chan struct{})
		defer close(release)
		a := f.startWith("a", lease.Options{}, guardedBy(func(ctx context.Context, _ string) error {
			_, hasDeadline := ctx.Deadline()
			assert.True(f, hasDeadline)
			if hang.Load() {
				hanging.Add(1)
				<-release
			}
			return nil
		}))
		a.share("job", 1)
		hang.Store(true)
		f.pass(10 * ttl)
		assert.ErrorIs(f, context.Cause(f.spell("job", 0).ctx), vigil.ErrDeposed)
		assert.Equal(f, int32(16), hanging.Load())
		assert.Contains(f, a.Stats().Problems[0].Detail, "ignored the end of their context")
		assert.Error(f, a.Close())
	})
}

func TestCloseSaysWhenItCouldNotTellTheStore(t *testing.T) {
	for fault, want := range map[leasetest.Fault]string{leasetest.Down: "is down", leasetest.Hung: "deadline exceeded", leasetest.ReadOnly: "read-only"} {
		inFleet(t, func(f *fleet) {
			a := f.startSharing(1, 1, "job")[0]
			a.store.SetFault(fault)
			asked := time.Now()
			assert.ErrorContains(f, a.Close(), want)
			assert.LessOrEqual(f, time.Since(asked), ttl/2)
			assert.Zero(f, f.held("job"))
		})
	}
}

func TestAMissingPermissionIsNamed(t *testing.T) {
	for _, denied := range []string{"get", "list", "create", "update", "delete"} {
		inFleet(t, func(f *fleet) {
			var granted atomic.Bool
			holder := f.startSharing(1, 1, "job")[0]
			p := f.startWith("p", lease.Options{}, guardedBy(func(_ context.Context, verb string) error {
				if verb == denied && !granted.Load() {
					return errors.New("may not " + verb)
				}
				return nil
			}))
			p.share("job", 1)
			holder.die()
			f.until(2*ttl, denied, func() bool { return len(p.problems()) > 0 })
			assert.Equal(f, "may not "+denied, p.Stats().Problems[0].Detail)

			granted.Store(true)
			f.awaitHeld(2*ttl, "job", 1)
			f.until(2*ttl, "the problem ends", func() bool { return len(p.problems()) == 0 })
		})
	}
}

func TestTokensRiseThroughAWipeOrARestore(t *testing.T) {
	for _, restore := range []bool{false, true} {
		inFleet(t, func(f *fleet) {
			f.mayOverlap = true
			// The first process's clock is a day ahead, so the others' clocks alone would give lower tokens.
			first := f.startWith("ahead", lease.Options{Clock: newSteppedClock(24 * time.Hour)}, nil)
			all := f.startSharing(2, 6, "s")
			var backup leasetest.Backup
			if restore {
				backup = f.store.Backup()
			}
			first.share("s", 6)
			f.pass(ttl)
			require.NoError(f, first.Close())
			f.pass(ttl)

			f.store.Restore(backup)
			f.pass(2 * ttl)
			assert.Equal(f, []int{3, 3}, f.sortedShares("s"))
			for _, p := range all {
				assert.Equal(f, []string{"lease_data_lost"}, p.problems())
			}
			f.pass(time.Minute)
			assert.Empty(f, all[0].problems())
		})
	}
}

func TestTokensRiseThoughEveryProcessAndTheStoreForgetThem(t *testing.T) {
	inFleet(t, func(f *fleet) {
		require.NoError(f, f.startSharing(1, 1, "job")[0].Close())
		f.store.Wipe()
		f.startSharing(1, 1, "job")
		assert.Equal(f, 2, f.termsBegun())
	})
}

func TestARecordThatIsDeletedByHandDeposesItsHolder(t *testing.T) {
	for _, prefix := range []string{"name/", "session/"} {
		inFleet(t, func(f *fleet) {
			a := f.startSharing(1, 1, "job")[0]
			first, key := f.spell("job", 0), f.keys(prefix)[0]
			f.edit(key, func([]byte) []byte { return nil })
			f.pass(ttl / 2)
			assert.ErrorIs(f, context.Cause(first.ctx), vigil.ErrDeposed)
			assert.Equal(f, 1, f.held("job"))
			assert.Equal(f, key, a.Stats().Problems[0].Subject)
		})
	}
}

func TestARecordThatCannotBeReadIsLeftAlone(t *testing.T) {
	for value, want := range map[string]string{"\x00junk": "lease_record_damaged", `{"format":2,"callers":7}`: "lease_later_format"} {
		inFleet(t, func(f *fleet) {
			all := f.startSharing(3, 3, "s", "sound")
			f.edit("name/s", func([]byte) []byte { return []byte(value) })
			f.pass(ttl / 2)
			assert.Zero(f, f.held("s"))
			assert.Equal(f, 3, f.held("sound"))
			for _, p := range all {
				assert.Equal(f, []string{want}, p.problems())
			}

			f.pass(3 * ttl)
			f.edit("name/s", func(old []byte) []byte {
				assert.Equal(f, value, string(old))
				return nil
			})
			f.awaitHeld(ttl, "s", 3)
		})
	}
}

func TestADamagedSessionIsReplacedOrWaitedOut(t *testing.T) {
	inFleet(t, func(f *fleet) {
		all := f.startSharing(2, 2, "s")
		all[0].die()
		for _, key := range f.keys("session/") {
			f.edit(key, func([]byte) []byte { return []byte("junk") })
		}
		f.pass(2 * ttl)
		assert.Equal(f, map[vigil.ID]int{"p1": 2}, f.shares("s"))
		assert.Equal(f, []string{"lease_data_lost"}, all[1].problems())
	})
}

func TestACallerWithAnotherNumberOfShardsWaitsForTheOthersToGo(t *testing.T) {
	inFleet(t, func(f *fleet) {
		old := f.startSharing(2, 4, "s")
		var log lockedBuffer
		p := f.startWith("p", lease.Options{Logger: slog.New(slog.NewTextHandler(&log, nil))}, nil)
		p.share("s", 8)
		f.pass(3 * ttl)
		assert.Equal(f, []int{2, 2}, f.sortedShares("s"))
		assert.Equal(f, "8 here, and 4 there", p.Stats().Problems[0].Detail)
		assert.Equal(f, 1, strings.Count(log.String(), "problem=lease_shards_differ"))

		require.NoError(f, old[0].Close())
		old[1].die()
		f.pass(2 * ttl)
		assert.Equal(f, map[vigil.ID]int{"p": 8}, f.shares("s"))
		assert.Empty(f, p.problems())
		assert.Contains(f, log.String(), `msg="began to hold a lease" node=p name=s shards=0-7`)
	})
}

type lockedBuffer struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func TestACallerForWhomThereIsNoRoomSaysSo(t *testing.T) {
	inFleet(t, func(f *fleet) {
		var callers []string
		for i := range 140 {
			callers = append(callers, fmt.Sprintf(`{"session":"%016x-60000","id":"%s","epoch":"1"}`, i, strings.Repeat("%00", 255)))
			f.edit(fmt.Sprintf("session/%016x-60000", i), func([]byte) []byte { return []byte("{}") })
		}
		f.edit("name/s", func([]byte) []byte {
			return fmt.Appendf(nil, `{"format":1,"name":"s","shards":4096,"callers":[%s]}`, strings.Join(callers, ","))
		})
		p := f.start("p")
		p.share("s", 4096)
		assert.Equal(f, []string{"lease_too_many_callers"}, p.problems())
	})
}

func TestNamesAndIDsMayBeAnyTextUpToTheLimits(t *testing.T) {
	inFleet(t, func(f *fleet) {
		names := []string{"a/b", "a%2Fb", "\xff", "%FF", "\"\n\x00", "名前", strings.Repeat("\xfe", lease.MaxNameLen)}
		a, b := f.start("a\xff\"%"), f.start("b")
		for _, name := range names {
			a.share(name, 1)
			b.share(name, 1)
		}
		a.share("many", lease.MaxShards)
		f.pass(poll)
		assert.Equal(f, len(names)+lease.MaxShards, f.termsBegun())
		for _, name := range names {
			assert.Equal(f, a.id, b.Holder(name, 0))
		}
		a.die()
		f.tell(a.proof())
		f.pass(0)
		assert.Equal(f, 2*len(names)+lease.MaxShards, f.termsBegun())
	})
}

func TestBadArgumentsGetAnErrorThatNamesThem(t *testing.T) {
	inFleet(t, func(f *fleet) {
		p := f.start("p")
		start := func(d vigil.Detector, store lease.Store, opts *lease.Options) error {
			_, err := lease.Start(d, store, opts)
			return err
		}
		ctx, work := f.Context(), func(context.Context, int) { f.Error("the work was called") }
		ended, cancel := context.WithCancel(ctx)
		cancel()
		nameless := vigiltest.NewFake("", nil)
		defer func() { assert.NoError(f, nameless.Close()) }()

		assert.ErrorContains(f, start(nil, f.store, nil), "needs a detector")
		assert.ErrorContains(f, start(nameless, f.store, nil), "Stats().ID")
		assert.ErrorContains(f, start(p.detector, nil, nil), "needs a store")
		for _, bad := range []time.Duration{-time.Second, 10, 25 * time.Hour} {
			assert.ErrorContains(f, start(p.detector, f.store, &lease.Options{TTL: bad}), "Options.TTL")
		}
		assert.ErrorContains(f, p.Hold(ctx, "job", nil), "Hold needs a function")
		assert.ErrorContains(f, p.Share(ctx, "s", 1, nil), "Share needs a function")
		assert.ErrorContains(f, p.Share(ctx, "", 1, work), "MaxNameLen")
		assert.ErrorContains(f, p.Share(ctx, strings.Repeat("n", 256), 1, work), "MaxNameLen")
		assert.ErrorContains(f, p.Share(ctx, "s", 0, work), "MaxShards")
		assert.ErrorContains(f, p.Share(ctx, "s", 4097, work), "1 to 4096 shards")
		assert.Equal(f, context.Canceled, p.Share(ended, "s", 1, work))
		require.NoError(f, p.Close())
		assert.ErrorIs(f, p.Share(ctx, "s", 1, work), vigil.ErrClosed)
		assert.Zero(f, f.store.Load())
	})
}

func TestAManagerAsksForABoundedNumberOfNames(t *testing.T) {
	inFleet(t, func(f *fleet) {
		p := f.start("p")
		p.store.SetFault(leasetest.Hung)
		for i := range 1024 {
			p.share(fmt.Sprint(i), 1)
		}
		assert.ErrorContains(f, p.share("one more", 1)(), "at most 1024 names")
	})
}

// steppedClock is the bubble's clock with an offset, and with no monotonic reading.
type steppedClock struct{ offset atomic.Int64 }

func newSteppedClock(offset time.Duration) *steppedClock {
	c := new(steppedClock)
	c.step(offset)
	return c
}

func (c *steppedClock) step(d time.Duration) { c.offset.Add(int64(d)) }
func (c *steppedClock) Now() time.Time {
	return time.Now().Round(0).Add(time.Duration(c.offset.Load()))
}

func (c *steppedClock) AfterFunc(d time.Duration, f func()) vigil.Timer { return time.AfterFunc(d, f) }

func TestAStepOfAClockMakesNoOverlap(t *testing.T) {
	for _, step := range []time.Duration{-time.Hour, -3 * time.Second, 3 * time.Second, time.Hour} {
		for stepped := range 2 {
			inFleet(t, func(f *fleet) {
				clocks := [2]*steppedClock{newSteppedClock(0), newSteppedClock(0)}
				holder := f.startWith("holder", lease.Options{Clock: clocks[0]}, nil)
				holder.share("job", 1)
				f.startWith("other", lease.Options{Clock: clocks[1]}, nil).share("job", 1)
				holder.store.SetFault(leasetest.Down)
				f.pass(time.Second)
				clocks[stepped].step(step)
				f.pass(2 * ttl)
				assert.Equal(f, map[vigil.ID]int{"other": 1}, f.shares("job"))
			})
		}
	}
}

func TestAStepOfAClockMakesNoOverlapWithAHolderOfAShorterTTL(t *testing.T) {
	inFleet(t, func(f *fleet) {
		holder := f.startWith("holder", lease.Options{TTL: 2 * time.Second}, nil)
		holder.share("job", 1)
		clock := newSteppedClock(0)
		other := f.startWith("other", lease.Options{TTL: time.Minute, Clock: clock}, nil)
		other.share("job", 1)
		holder.store.SetFault(leasetest.Down)
		clock.step(3 * time.Second)
		f.pass(ttl)
		assert.Equal(f, map[vigil.ID]int{"other": 1}, f.shares("job"))
	})
}

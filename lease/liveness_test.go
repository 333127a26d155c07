package lease_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
)

// damaged is a store that cannot read one key, and so fails every List that covers it.
type damaged struct {
	lease.Store
	key string
}

var errDamaged = errors.New("a record is damaged")

func damagedAt(key string) func(*leasetest.Store) lease.Store {
	return func(s *leasetest.Store) lease.Store { return damaged{s, key} }
}

func (d damaged) Get(ctx context.Context, key string) (lease.Record, error) {
	if key == d.key {
		return lease.Record{}, errDamaged
	}
	return d.Store.Get(ctx, key)
}

func (d damaged) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	if strings.HasPrefix(d.key, prefix) {
		return nil, errDamaged
	}
	return d.Store.List(ctx, prefix)
}

// startHolders starts n processes, each of which holds the name that is its ID.
func (f *fleet) startHolders(n int) (holders []*process, names []string) {
	for i := range n {
		name := fmt.Sprint("n", i)
		p := f.start(vigil.ID(name))
		p.share(name, 1)
		holders, names = append(holders, p), append(names, name)
	}
	return holders, names
}

func TestADamagedNameHoldsUpNoOther(t *testing.T) {
	for _, bad := range []string{"unrelated", "x"} {
		inFleet(t, func(f *fleet) {
			holder := f.startSharing(1, 1, "y", "z")[0]
			p := f.startWith("p", lease.Options{}, damagedAt("name/"+bad))
			for _, name := range []string{"x", "y", "z"} {
				p.share(name, 1)
			}
			f.pass(2 * ttl)
			require.NoError(f, holder.Close())
			f.until(ttl, "the sound names are held", func() bool { return f.held("y")+f.held("z") == 2 })
			f.until(2*ttl, "the damage is reported", func() bool { return slices.Contains(p.problems(), "lease_store_fails") })
		})
	}
}

func TestADamagedSessionHidesNoOtherLostHolder(t *testing.T) {
	for _, n := range []int{2, 4} {
		inFleet(t, func(f *fleet) {
			f.start("bad").share("bad", 1)
			p := f.startWith("p", lease.Options{}, damagedAt(f.keys("session/")[0]))
			holders, names := f.startHolders(n - 1)
			for _, name := range append(names, "bad") {
				p.share(name, 1)
			}
			f.pass(ttl)
			holders[0].die()
			f.awaitHeld(3*ttl, names[0], 1)
		})
	}
}

func TestManySuccessorsCostNoMoreCallsAndNoMoreTime(t *testing.T) {
	inFleet(t, func(f *fleet) {
		holders, names := f.startHolders(12)
		p := f.startSharing(1, 1, names...)[0]
		calls := p.store.Load().Calls
		f.pass(100 * time.Second)
		assert.LessOrEqual(f, p.store.Load().Calls-calls, 200)
		for i, holder := range holders[:4] {
			holder.die()
			f.awaitHeld(ttl+3*time.Second, names[i], 1)
		}
	})
}

func TestCloseOutlastsAShortOutage(t *testing.T) {
	for _, outage := range []time.Duration{200 * time.Millisecond, 4 * time.Second} {
		inFleet(t, func(f *fleet) {
			a := f.startSharing(2, 1, "job")[0]
			a.store.SetFault(leasetest.Down)
			time.AfterFunc(outage, func() { a.store.SetFault(leasetest.Healthy) })
			require.NoError(f, a.Close())
			f.awaitHeld(2*poll, "job", 1)
		})
	}
}

func TestAnUnhealthyCallerTakesOnlyWhatNoHealthyOneCanStart(t *testing.T) {
	inFleet(t, func(f *fleet) {
		var hung atomic.Bool
		release, unblock := context.WithCancel(f.Context())
		defer unblock()
		b := f.start("b")
		b.shareWith("s", 4, func(ctx context.Context, shard int) {
			<-ctx.Done()
			if shard == 3 && !hung.Swap(true) {
				<-release.Done()
			}
		})
		b.store.SetFault(leasetest.Down)
		f.pass(ttl)
		b.store.SetFault(leasetest.Healthy)
		f.awaitHeld(ttl, "s", 3)

		a := f.start("a")
		f.tell(a.as(vigil.Trusted, vigil.ReasonUnhealthy))
		a.share("s", 4)
		f.awaitHeld(2*ttl, "s", 4)
		terms := f.termsBegun()
		f.pass(5 * ttl)
		assert.Equal(f, map[vigil.ID]int{"a": 1, "b": 3}, f.shares("s"))
		assert.Equal(f, terms, f.termsBegun())

		unblock()
		f.pass(ttl)
		assert.Equal(f, map[vigil.ID]int{"b": 4}, f.shares("s"))
	})
}

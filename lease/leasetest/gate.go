package leasetest

import (
	"context"

	"github.com/vigil-fd/vigil/lease"
)

// Through returns s as one simulated process sees it. Give it that vigiltest.Process's Do method.
// A call then waits while the process is frozen, and has no effect once it is dead. Without this,
// a killed process could go on writing to the store.
func (s *Store) Through(do func(effect func()) error) lease.Store { return gated{s, do} }

// gated passes the gate before each call, and not during it, since a call that is Hung blocks.
type gated struct {
	store *Store
	do    func(effect func()) error
}

func (g gated) Get(ctx context.Context, key string) (lease.Record, error) {
	if err := g.do(func() {}); err != nil {
		return lease.Record{}, err
	}
	return g.store.Get(ctx, key)
}

func (g gated) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	if err := g.do(func() {}); err != nil {
		return nil, err
	}
	return g.store.List(ctx, prefix)
}

func (g gated) Swap(ctx context.Context, r lease.Record) (string, error) {
	if err := g.do(func() {}); err != nil {
		return "", err
	}
	return g.store.Swap(ctx, r)
}

package lease_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/vigiltest"
)

func ExampleManager_Hold() {
	// A service has a cluster.Node here, and a store from filestore, pgstore or kube.
	detector, store := vigiltest.NewFake("a", nil), leasetest.NewStore()
	defer func() { _ = detector.Close() }()
	leases, err := lease.Start(detector, store, nil)
	if err != nil {
		log.Print(err)
		return
	}

	started, returned := make(chan struct{}), make(chan error)
	go func() {
		returned <- leases.Hold(context.Background(), "billing", func(ctx context.Context) {
			term := vigil.TermOf(ctx) // send term.Token() with each write
			fmt.Println("billing, in a valid term:", term.Valid())
			close(started)

			<-ctx.Done()
			if errors.Is(context.Cause(ctx), vigil.ErrHandover) {
				fmt.Println("finishing the last invoice, in a valid term:", term.Valid())
			}
		})
	}()
	<-started
	fmt.Println("the holder is", leases.Holder("billing", 0))
	if err := leases.Close(); err != nil {
		log.Print(err)
	}
	fmt.Println(<-returned)
	// Output:
	// billing, in a valid term: true
	// the holder is a
	// finishing the last invoice, in a valid term: true
	// lease: the Manager is closed
}

func ExampleManager_Share() {
	detector, store := vigiltest.NewFake("a", nil), leasetest.NewStore()
	defer func() { _ = detector.Close() }()
	leases, err := lease.Start(detector, store, &lease.Options{Drain: 5 * time.Second})
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = leases.Close() }()

	consuming := make(chan int, 3)
	go func() {
		_ = leases.Share(context.Background(), "mailboxes", 3, func(ctx context.Context, shard int) {
			consuming <- shard
			<-ctx.Done()
		})
	}()
	// This process is the only caller, so it gets every shard.
	shards := []int{<-consuming, <-consuming, <-consuming}
	slices.Sort(shards)
	fmt.Println(shards)
	// Output: [0 1 2]
}

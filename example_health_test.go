package vigil_test

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/ttl"
	"github.com/vigil-fd/vigil/vigiltest"
)

type database struct{}

func (database) PingContext(context.Context) error { return nil }

// The service's main loop never kicks its watchdog, as if it had deadlocked.
func ExampleHealth() {
	net, db := vigiltest.NewNetwork(1), database{}
	cfg := net.Config("a")

	health := vigil.NewHealth(cfg.Clock) // nil is the system's clock
	cfg.Health = health                  // before the detector starts

	loop := health.Watchdog("main loop", 2*time.Second) // call loop.Kick() in each turn
	defer loop.Stop()

	stop := health.Probe("database", 5*time.Second, db.PingContext)
	defer stop()

	health.Set("cache", errors.New("still loading")) // until Set("cache", nil)

	d, err := ttl.Start(cfg, nil)
	if err != nil {
		fmt.Println(err)
		return
	}
	defer func() { _ = d.Close() }()
	fmt.Println(d.Stats().Unready)

	health.Set("cache", nil)
	net.Run(3 * time.Second)
	fmt.Println(d.Stats().Unready)
	// Output:
	// this node is unhealthy: cache: still loading
	// this node is unhealthy: main loop: the watchdog was not kicked within 2s
}

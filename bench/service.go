package main

import (
	"context"
	"encoding/json"
	"net"
	"net/http"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/transport/dual"
)

const (
	servicePort = "8080"
	// kicksInInterval is how often a service's loops take its lock.
	kicksInInterval = 20
)

// service is a node of a cluster whose requests, main loop and leader's work all need one lock.
// It answers /work, /facts and /deadlock, which takes that lock and keeps it.
type service struct {
	lock  sync.Mutex
	pause time.Duration // between two turns of a loop

	factsMu sync.Mutex
	facts   serviceFacts
}

// serviceFacts are what a service has seen, by the clock that all processes of the machine share.
type serviceFacts struct {
	Unhealthy map[vigil.ID]time.Time // when each member last became so
	WorkBegan time.Time              // when the leader's work last started here
}

// startService returns a function that lists no neighbours, since no fault of a service needs them.
func (s nodeSettings) startService(out *eventPrinter) (links func() []vigil.ID, err error) {
	v := &service{pause: s.Side.interval() / kicksInInterval, facts: serviceFacts{Unhealthy: map[vigil.ID]time.Time{}}}
	cfg := vigil.Config{ID: s.ID, Interval: s.Side.Interval}
	if s.Side.Watchdog > 0 {
		cfg.Health = vigil.NewHealth(nil)
		go v.loop(context.Background(), cfg.Health.Watchdog("loop", s.Side.Watchdog).Kick)
	}
	listener, err := net.Listen("tcp", net.JoinHostPort(s.IP, servicePort))
	if err != nil {
		return nil, err
	}
	go func() { exit(http.Serve(listener, v.routes())) }()
	if cfg.Transport, err = dual.Listen(net.JoinHostPort(s.IP, nodePort), nil); err != nil {
		return nil, err
	}
	node, err := vigilcluster.Start(cfg, &vigilcluster.Options{Seeds: s.seeds()})
	if err != nil {
		return nil, err
	}
	out.follow(node)
	node.Subscribe(func(e vigil.Event) {
		if e.Reason == vigil.ReasonUnhealthy {
			v.note(func(f *serviceFacts) { f.Unhealthy[e.ID] = time.Now() })
		}
	})
	go func() {
		exit(node.Lead(context.Background(), func(ctx context.Context) {
			v.note(func(f *serviceFacts) { f.WorkBegan = time.Now() })
			v.loop(ctx, func() {})
		}))
	}()
	return func() []vigil.ID { return nil }, nil
}

// loop calls turn under the lock, again and again. In a deadlock it does not even notice that ctx has ended.
func (v *service) loop(ctx context.Context, turn func()) {
	for ctx.Err() == nil {
		v.lock.Lock()
		turn()
		v.lock.Unlock()
		time.Sleep(v.pause)
	}
}

func (v *service) note(f func(*serviceFacts)) {
	v.factsMu.Lock()
	defer v.factsMu.Unlock()
	f(&v.facts)
}

func (v *service) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/deadlock", func(http.ResponseWriter, *http.Request) { v.lock.Lock() })
	mux.HandleFunc("/work", func(w http.ResponseWriter, _ *http.Request) {
		v.lock.Lock()
		defer v.lock.Unlock()
		w.WriteHeader(http.StatusOK)
	})
	mux.HandleFunc("/facts", func(w http.ResponseWriter, _ *http.Request) {
		v.note(func(f *serviceFacts) { _ = json.NewEncoder(w).Encode(f) }) // the caller sees a failure
	})
	return mux
}

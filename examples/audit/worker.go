package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log"
	"os"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/filestore"
	"github.com/vigil-fd/vigil/lease/pgstore"
	"github.com/vigil-fd/vigil/transport/dual"
)

const (
	// workerVariable makes this program one worker. It holds an assignment, as JSON.
	workerVariable = "VIGIL_AUDIT_WORKER"

	writeEvery = 20 * time.Millisecond
)

type assignment struct {
	settings
	ID    vigil.ID
	Seeds []vigil.Addr
}

// message is a line of a worker's output. It has a write, or else says how the worker is.
type message struct {
	Write   *write     `json:",omitempty"`
	Addr    vigil.Addr `json:",omitempty"`
	Trusts  int        `json:",omitempty"` // members, itself included
	Problem string     `json:",omitempty"`
}

// runWorkerIfAsked returns only if this process is not to be a worker.
func runWorkerIfAsked() {
	text := os.Getenv(workerVariable)
	if text == "" {
		return
	}
	var a assignment
	err := json.Unmarshal([]byte(text), &a)
	if err == nil {
		err = runWorker(a)
	}
	if err != nil {
		log.Fatalf("%s: %v", a.ID, err)
	}
	os.Exit(0)
}

func openStore(ctx context.Context, s settings) (lease.Store, error) {
	if s.Postgres == "" {
		return filestore.Open(s.Folder)
	}
	pool, err := pgxpool.New(ctx, s.Postgres)
	if err != nil {
		return nil, err
	}
	return pgstore.New(ctx, pool, "vigil_audit")
}

// worker is the service on trial.
type worker struct {
	health *vigil.Health
	stuck  time.Duration // how long one write may take

	mu     sync.Mutex // guards output; the audit deadlocks the work by having it locked for good
	output *json.Encoder
}

// runWorker runs until its standard input ends.
func runWorker(a assignment) (err error) {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	w := &worker{health: vigil.NewHealth(nil), stuck: a.TTL / 4, output: json.NewEncoder(os.Stdout)}
	store, err := openStore(ctx, a.settings)
	if err != nil {
		return err
	}

	// Options.Listen would do, but the others need to hear which port the system chose.
	socket, err := dual.Listen("127.0.0.1:0", nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, socket.Close()) }()
	// The store decides who holds what, so the cluster needs no election.
	node, err := cluster.Start(vigil.Config{ID: a.ID, Transport: socket, Health: w.health}, &cluster.Options{Seeds: a.Seeds, Role: cluster.RoleWorker})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()
	leases, err := lease.Start(node, store, &lease.Options{TTL: a.TTL})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, leases.Close()) }()

	// Both calls return only when they are told to, since their arguments are sound.
	go func() { _ = leases.Hold(ctx, "job", func(ctx context.Context) { w.work(ctx, job) }) }()
	go func() { _ = leases.Share(ctx, "shards", shards, w.work) }()
	go w.report(ctx, socket.Addr(), node, leases)

	for commands := bufio.NewScanner(os.Stdin); commands.Scan(); {
		w.mu.Lock() // the only command is to deadlock
	}
	return nil
}

// work is what runs under each lease. It checks its term before each write, and sends the token along.
func (w *worker) work(ctx context.Context, place int) {
	term := vigil.TermOf(ctx)
	watchdog := w.health.Watchdog(fmt.Sprint("lease ", place), w.stuck)
	defer watchdog.Stop()
	for tick := time.Tick(writeEvery); ctx.Err() == nil; {
		if before := time.Now(); term.Valid() {
			w.send(message{Write: &write{Lease: place, Token: term.Token(), Before: before, After: time.Now()}})
		}
		watchdog.Kick()
		select {
		case <-tick:
		case <-ctx.Done():
		}
	}
}

func (w *worker) report(ctx context.Context, addr vigil.Addr, node *cluster.Node, leases *lease.Manager) {
	for tick := time.Tick(5 * writeEvery); ctx.Err() == nil; <-tick {
		m := message{Addr: addr, Trusts: len(node.View().Trusted())}
		if problems := leases.Stats().Problems; len(problems) > 0 {
			m.Problem = problems[0].String()
		}
		w.send(m)
	}
}

func (w *worker) send(m message) {
	w.mu.Lock()
	defer w.mu.Unlock()
	_ = w.output.Encode(m) // if the audit has gone, the input ends too
}

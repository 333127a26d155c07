package main

import (
	"bufio"
	"context"
	"encoding/json"
	"errors"
	"os"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/transport/dual"
)

// nodeArgument makes this program one node, as in: cluster node ID [SEED].
const nodeArgument = "node"

// The lines of a node's input.
const (
	deadlockCommand = "deadlock"
	releaseCommand  = "release"
)

// report is a line of a node's output: all that it believes, or else one write to the store.
type report struct {
	From    vigil.ID
	Addr    vigil.Addr
	Leader  vigil.ID
	Voters  []vigil.ID
	Members map[vigil.ID]vigil.Member
	Write   *write
}

func (r report) verdict(id vigil.ID) string {
	switch m := r.Members[id]; {
	case m.Reason == vigil.ReasonPaused:
		return "paused, and still trusted"
	case m.Reason == vigil.ReasonUnhealthy:
		return "unhealthy"
	case m.Status == vigil.Left:
		return "gone, by its own word"
	default:
		return m.Status.String()
	}
}

// runNodeIfAsked returns nil at once unless this process is to be a node. A node exits when
// its standard input ends, and returns only an error.
func runNodeIfAsked() error {
	if len(os.Args) < 3 || os.Args[1] != nodeArgument {
		return nil
	}
	var seeds []vigil.Addr
	for _, seed := range os.Args[3:] {
		seeds = append(seeds, vigil.Addr(seed))
	}
	if err := runNode(vigil.ID(os.Args[2]), seeds); err != nil {
		return err
	}
	os.Exit(0)
	return nil
}

func runNode(id vigil.ID, seeds []vigil.Addr) (err error) {
	// Options.Listen would do, but the others need to hear which port the system chose.
	socket, err := dual.Listen("127.0.0.1:0", nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, socket.Close()) }()
	health := vigil.NewHealth(nil)
	node, err := cluster.Start(vigil.Config{ID: id, Transport: socket, Health: health}, &cluster.Options{Seeds: seeds})
	if err != nil {
		return err
	}

	var mu sync.Mutex // keeps the reports in order
	send := func(build func() report) {
		mu.Lock()
		defer mu.Unlock()
		_ = json.NewEncoder(os.Stdout).Encode(build()) // if the parent has gone, the input ends too
	}
	beliefs := func() report {
		r := report{From: id, Addr: socket.Addr(), Leader: node.Leader(), Voters: node.Voters(), Members: make(map[vigil.ID]vigil.Member)}
		for m := range node.View().All() {
			r.Members[m.ID] = m
		}
		return r
	}
	node.Subscribe(func(vigil.Event) { send(beliefs) })
	node.OnLeader(func(vigil.ID) { send(beliefs) })
	go func() {
		for range time.Tick(100 * time.Millisecond) { // a change of the voters is no event
			send(beliefs)
		}
	}()

	var connection sync.Mutex // to the store; the job deadlocks on it when told to
	self, _ := node.View().Member(id)
	thisJob := job{Node: id, Epoch: self.Epoch}
	go func() {
		_ = node.Lead(context.Background(), func(ctx context.Context) { // returns when the node is closed
			thisJob.Number++
			runJob(ctx, health, func(token int64) {
				connection.Lock()
				defer connection.Unlock()
				send(func() report { return report{Write: &write{token, thisJob}} })
			})
		})
	}()

	commands := bufio.NewScanner(os.Stdin)
	for commands.Scan() {
		switch commands.Text() {
		case deadlockCommand:
			connection.Lock()
		case releaseCommand:
			connection.Unlock()
		}
	}
	return errors.Join(commands.Err(), node.Shutdown(context.Background()))
}

// runJob is the leader's work. It writes fifty times a second, with its term's token.
func runJob(ctx context.Context, health *vigil.Health, write func(token int64)) {
	term := vigil.TermOf(ctx)
	watchdog := health.Watchdog("job", 2*time.Second)
	defer watchdog.Stop()
	for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		watchdog.Kick()
		if term.Valid() {
			write(term.Token())
		}
	}
}

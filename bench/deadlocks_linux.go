package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vigil-fd/vigil"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/transport/dual"
)

const (
	// balancerNumber gives the balancer an address that no worker has.
	balancerNumber = 200
	// requestTimeout is how long a request waits before it counts as failed.
	requestTimeout = time.Second
)

// run measures four fleets at the same time, so that they share the machine's load.
func (j deadlocks) run() (r deadlocksResult, err error) {
	if err := raiseLoopback(); err != nil {
		return r, err
	}
	guarded, unguarded := j.sides()
	experiments := []struct {
		side    side
		nodes   int
		measure func(*fleet, *deadlockFigures) error
		figures *deadlockFigures
	}{
		{guarded, j.Nodes, j.deadlockLeaders, &r.Guarded},
		{unguarded, j.Nodes, j.deadlockLeaders, &r.Unguarded},
		{guarded, j.Workers, j.failWorkers, &r.Guarded},
		{unguarded, j.Workers, j.failWorkers, &r.Unguarded},
	}
	failures := make([]error, len(experiments))
	var fleets sync.WaitGroup
	for i, e := range experiments {
		fleets.Go(func() {
			runtime.LockOSThread()
			f := newFleet(e.side, subnet(i+1), e.nodes)
			defer f.close()
			if failures[i] = errors.Join(f.subnet.open(), f.refill()); failures[i] == nil {
				failures[i] = e.measure(f, e.figures)
			}
		})
	}
	fleets.Wait()
	r.Load, err = loadAverage()
	return r, errors.Join(append(failures, err)...)
}

func (j deadlocks) deadlockLeaders(f *fleet, r *deadlockFigures) error {
	var quiet faultFigures
	if err := (realFaults{QuietFor: j.QuietFor}).quiet(f, &quiet); err != nil {
		return err
	}
	r.Quiet = quiet.Quiet
	for range j.Trials {
		leader, _, err := f.commonLeader()
		if err != nil {
			return err
		}
		f.shiftPhase()
		known, moved, err := j.deadlockAndWatch(f, leader)
		r.Known, r.Moved = append(r.Known, known), append(r.Moved, moved)
		if err != nil || moved == never {
			return err
		}
		if err := f.restart(leader); err != nil {
			return err
		}
	}
	return nil
}

// deadlockAndWatch returns how long it took until all knew of the deadlock, and until
// another node began the leader's work. Each is never if that took more than FaultFor.
func (j deadlocks) deadlockAndWatch(f *fleet, leader vigil.ID) (known, moved time.Duration, err error) {
	began := time.Now()
	if err := f.get(benchClient, leader, "/deadlock", nil); err != nil {
		return never, never, err
	}
	known, moved = never, never
	for max(known, moved) == never && time.Since(began) < j.FaultFor {
		time.Sleep(f.side.interval()) // the nodes keep the times, so there is no need to ask often
		known = 0
		for _, id := range f.running {
			var facts serviceFacts
			if err := f.get(benchClient, id, "/facts", &facts); err != nil {
				return never, never, err
			}
			known = max(known, after(began, facts.Unhealthy[leader]))
			moved = min(moved, after(began, facts.WorkBegan))
		}
	}
	return known, moved, nil
}

// after returns how long after a fault something happened, or never if it has not done so since.
func after(fault, event time.Time) time.Duration {
	if event.Before(fault) {
		return never
	}
	return event.Sub(fault)
}

// restart kills a node, starts it again, and waits until the fleet is quiet.
func (f *fleet) restart(id vigil.ID) error {
	p := f.processes[id]
	if _, err := f.signal(id, syscall.SIGKILL); err != nil {
		return err
	}
	<-p.links // which is closed when the process has ended, and its ports are free
	return errors.Join(f.start(p.number), f.settle())
}

// failWorkers deadlocks one worker and then stops another, while this process routes requests to them.
func (j deadlocks) failWorkers(f *fleet, r *deadlockFigures) (err error) {
	socket, err := dual.Listen(net.JoinHostPort(f.subnet.ip(balancerNumber), nodePort), nil)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, socket.Close()) }()
	balancer, err := vigilcluster.Start(vigil.Config{ID: "balancer", Transport: socket, Interval: j.Interval}, &vigilcluster.Options{
		Role: vigilcluster.RoleObserver, Seeds: []vigil.Addr{vigil.Addr(net.JoinHostPort(f.subnet.ip(0), nodePort))},
	})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, balancer.Close()) }()
	pool := balancer.Select(nil)
	if err := f.await("reach the balancer", func() bool { return len(pool.Members()) == f.size }); err != nil {
		return err
	}
	time.Sleep(2 * f.side.interval()) // for the balancer's links to be made
	workers := slices.Clone(f.running)

	deadlocked := workers[len(workers)-1]
	if err := f.get(benchClient, deadlocked, "/deadlock", nil); err != nil {
		return err
	}
	r.Deadlock = j.sendRequests(f, pool)
	if err := f.restart(deadlocked); err != nil {
		return err
	}
	f.shiftPhase()
	if _, err := f.signal(workers[len(workers)-2], syscall.SIGSTOP); err != nil {
		return err
	}
	r.Pause = j.sendRequests(f, pool)
	return nil
}

// sendRequests sends each to the owner of a key of its own, at a steady rate, and retries none.
func (j deadlocks) sendRequests(f *fleet, pool *vigilcluster.Pool) requestCount {
	var requests sync.WaitGroup
	var failed atomic.Int64
	var late time.Duration
	gap, began := time.Second/time.Duration(j.Rate), time.Now()
	total := int(j.FaultFor / gap)
	for i := range total {
		time.Sleep(time.Until(began.Add(time.Duration(i) * gap)))
		late = max(late, time.Since(began)-time.Duration(i)*gap)
		requests.Go(func() {
			owners := pool.Owners(strconv.Itoa(i), 1)
			if len(owners) == 0 || f.get(userClient, owners[0], "/work", nil) != nil {
				failed.Add(1)
			}
		})
	}
	requests.Wait()
	return requestCount{Failed: int(failed.Load()), Sent: total, Late: late}
}

// These have a Transport of their own, since the default one would obey a proxy in the environment.
var (
	userClient  = &http.Client{Timeout: requestTimeout, Transport: &http.Transport{MaxIdleConnsPerHost: 64}}
	benchClient = &http.Client{Timeout: fleetWaitLimit, Transport: new(http.Transport)}
)

// get calls a node's service, and decodes the answer into facts unless that is nil.
func (f *fleet) get(client *http.Client, id vigil.ID, path string, facts *serviceFacts) error {
	response, err := client.Get("http://" + net.JoinHostPort(f.subnet.ip(f.processes[id].number), servicePort) + path)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	switch {
	case response.StatusCode != http.StatusOK:
		return fmt.Errorf("%s answered %s with %s", id, path, response.Status)
	case facts != nil:
		return json.NewDecoder(response.Body).Decode(facts)
	}
	_, err = io.Copy(io.Discard, response.Body)
	return err
}

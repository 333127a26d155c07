package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"time"
)

// leaseFleet is a cluster of leasenode processes, with a subnet and a part of the store to itself.
type leaseFleet struct {
	leaseSetUp
	lab     *leaseLab
	subnet  subnet
	started int
	running []*leaseProcess

	mu  sync.Mutex // guards the log, and what the processes have reported
	log termLog
}

type leaseProcess struct {
	number int
	cmd    *exec.Cmd
	ended  chan struct{} // closed when all that it printed has been read

	trusts, calls int
}

func (p *leaseProcess) hasEnded() bool {
	select {
	case <-p.ended:
		return true
	default:
		return false
	}
}

func (lab *leaseLab) newFleet(s leaseSetUp) *leaseFleet {
	lab.fleets++
	return &leaseFleet{leaseSetUp: s, lab: lab, subnet: subnet(lab.fleets), log: make(termLog, s.Shards)}
}

func (f *leaseFleet) space() string { return fmt.Sprint("fleet", int(f.subnet)) }

// period is the time between a holder's renewals.
func (f *leaseFleet) period() time.Duration {
	if f.Method == byElector || f.Method == byLock {
		return 2 * time.Second
	}
	return 2500 * time.Millisecond
}

// run starts the fleet, calls measure once it has settled, and ends it.
func (f *leaseFleet) run(measure func() error) error {
	defer func() {
		for len(f.running) > 0 {
			f.end(f.running[0])
		}
	}()
	for _, step := range []func() error{f.subnet.open, func() error { return f.lab.createNamespace(f.space()) }, f.refill, measure} {
		if err := step(); err != nil {
			return fmt.Errorf("%v, with %d processes: %w", f.leaseSetUp, f.Processes, err)
		}
	}
	return nil
}

// refill starts processes until the fleet has its size, and waits until they know each other and have shared the work out.
func (f *leaseFleet) refill() error {
	for len(f.running) < f.Processes {
		if err := f.start(); err != nil {
			return err
		}
	}
	err := f.await("settle", func() bool {
		held, total := f.log.held(), 0
		for _, p := range f.running {
			hasShare := held[p.number] >= f.Shards/f.Processes && held[p.number] <= f.Shards/f.Processes+1
			knowsAll := p.trusts == f.Processes || f.Method == byElector
			if !hasShare || !knowsAll || p.calls == 0 {
				return false
			}
			total += held[p.number]
		}
		return total == f.Shards
	})
	time.Sleep(time.Second / 2) // for the newest links to get their idle connections
	return err
}

// await calls done with the lock held.
func (f *leaseFleet) await(what string, done func() bool) error {
	for deadline := time.Now().Add(fleetWaitLimit); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		f.mu.Lock()
		finished := done()
		f.mu.Unlock()
		if finished {
			return nil
		}
		if slices.ContainsFunc(f.running, (*leaseProcess).hasEnded) {
			return errors.New("a process has ended by itself")
		}
	}
	return fmt.Errorf("the processes did not %s within %v", what, fleetWaitLimit)
}

func (f *leaseFleet) start() error {
	addr := func(p *leaseProcess) string { return f.subnet.ip(p.number) + ":" + nodePort }
	p := &leaseProcess{number: f.started, ended: make(chan struct{})}
	f.started++
	seeds := []string{addr(p)}
	for _, seed := range f.running[:min(len(f.running), seedCount)] {
		seeds = append(seeds, addr(seed))
	}
	server := f.lab.kubeconfig
	if f.Method == byPostgres {
		server = f.lab.postgres.URL
	}
	p.cmd = exec.Command(f.lab.program, "-method", f.Method, "-server", server, "-space", f.space(),
		"-shards", fmt.Sprint(f.Shards), "-listen", addr(p), "-seeds", strings.Join(seeds, ","))
	p.cmd.Stderr = os.Stderr
	_, inputErr := p.cmd.StdinPipe() // the process exits when this one does
	output, outputErr := p.cmd.StdoutPipe()
	if err := errors.Join(inputErr, outputErr); err != nil {
		return err
	}

	f.lab.cores.Lock()
	defer f.lab.cores.Unlock()
	if err := p.cmd.Start(); err != nil {
		return err
	}
	f.running = append(f.running, p)
	go f.follow(p, output)
	time.Sleep(startGap)
	return nil
}

// follow records what a process prints, until it ends.
func (f *leaseFleet) follow(p *leaseProcess, output io.Reader) {
	defer close(p.ended)
	for lines := bufio.NewScanner(output); lines.Scan(); {
		var nanoseconds int64
		var event string
		var n int
		if _, err := fmt.Sscan(lines.Text(), &nanoseconds, &event, &n); err != nil {
			exit(fmt.Errorf("leasenode printed %q: %w", lines.Text(), err))
		}
		f.mu.Lock()
		switch at := time.Unix(0, nanoseconds); event {
		case "begin":
			f.log.begin(n, p.number, at)
		case "end":
			f.log.end(n, p.number, at)
		case "trusts":
			p.trusts = n
		case "call":
			p.calls += n
		}
		f.mu.Unlock()
	}
	_ = p.cmd.Wait() // it was killed, or has said why it ended
}

// end kills a process, which ends its terms, and returns the time of that.
func (f *leaseFleet) end(p *leaseProcess) time.Time {
	at := time.Now()
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.ended
	f.running = slices.DeleteFunc(f.running, func(other *leaseProcess) bool { return other == p })
	f.mu.Lock()
	defer f.mu.Unlock()
	for shard := range f.log {
		f.log.end(shard, p.number, at)
	}
	return at
}

// victim returns the holder of the first shard, and all that it holds.
func (f *leaseFleet) victim() (*leaseProcess, []int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, p := range f.running {
		if shards := f.log.shardsOf(p.number); slices.Contains(shards, 0) {
			return p, shards, nil
		}
	}
	return nil, nil, errors.New("the work has stopped without a fault")
}

func (f *leaseFleet) kill() (time.Duration, error) {
	if f.Method == byKube || f.Method == byPostgres {
		f.lab.cores.Lock()
		defer f.lab.cores.Unlock()
	}
	victim, shards, err := f.victim()
	if err != nil {
		return 0, err
	}
	return f.timeTakeover(shards, f.end(victim))
}

// cutOff leaves the victim running, so that it must stop its work by itself before the others begin.
func (f *leaseFleet) cutOff() (time.Duration, error) {
	victim, shards, err := f.victim()
	if err != nil {
		return 0, err
	}
	defer f.end(victim)
	since := time.Now()
	if err := f.subnet.drop(victim.number); err != nil {
		return 0, err
	}
	return f.timeTakeover(shards, since)
}

func (f *leaseFleet) timeTakeover(shards []int, since time.Time) (took time.Duration, err error) {
	err = f.await("take over", func() (all bool) {
		took, all = f.log.resumed(shards, since)
		return all
	})
	return took, err
}

func (f *leaseFleet) calls() map[*leaseProcess]int {
	f.mu.Lock()
	defer f.mu.Unlock()
	calls := make(map[*leaseProcess]int)
	for _, p := range f.running {
		calls[p] = p.calls
	}
	return calls
}

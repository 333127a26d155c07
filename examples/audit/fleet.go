package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil"
)

// fleet runs the workers, each as another run of this program.
type fleet struct {
	ctx      context.Context
	settings settings
	ledger   ledger
	workers  []*process
	started  int
}

type process struct {
	id     vigil.ID
	cmd    *exec.Cmd
	stdin  io.WriteCloser
	status atomic.Pointer[message]
	ended  chan struct{} // closed at the end of its output
}

// add starts a worker with a new ID.
func (f *fleet) add() error {
	f.started++
	return f.start(vigil.ID(fmt.Sprint("w", f.started)))
}

func (f *fleet) start(id vigil.ID) error {
	a := assignment{settings: f.settings, ID: id}
	for _, p := range f.workers {
		a.Seeds = append(a.Seeds, p.status.Load().Addr)
	}
	text, _ := json.Marshal(a) // it holds only text and numbers
	program, err := os.Executable()
	if err != nil {
		return err
	}
	p := &process{id: id, cmd: exec.CommandContext(f.ctx, program), ended: make(chan struct{})}
	p.cmd.Env, p.cmd.Stderr = append(os.Environ(), workerVariable+"="+string(text)), os.Stderr
	if p.stdin, err = p.cmd.StdinPipe(); err != nil {
		return err
	}
	stdout, err := p.cmd.StdoutPipe()
	if err != nil {
		return err
	}
	if err := p.cmd.Start(); err != nil {
		return err
	}
	go f.listen(p, stdout)
	f.workers = append(f.workers, p)
	return f.await(func() error {
		if p.status.Load() == nil {
			return fmt.Errorf("%s has not started", id)
		}
		return nil
	})
}

func (f *fleet) listen(p *process, output io.Reader) {
	defer close(p.ended)
	for decoder := json.NewDecoder(output); ; {
		var m message
		switch err := decoder.Decode(&m); {
		case err != nil:
			return
		case m.Write != nil:
			f.ledger.accept(p, *m.Write)
		default:
			p.status.Store(&m)
		}
	}
}

// holder returns the worker that holds the job.
func (f *fleet) holder() *process { return f.ledger.writers(time.Time{})[job] }

func (f *fleet) kill(p *process) error {
	err := p.cmd.Process.Kill()
	_ = f.remove(p) // it says that the process was killed
	return err
}

// stop has a worker hand over and exit.
func (f *fleet) stop(p *process) error { return errors.Join(p.stdin.Close(), f.remove(p)) }

func (f *fleet) remove(p *process) error {
	f.workers = slices.DeleteFunc(f.workers, func(q *process) bool { return q == p })
	<-p.ended
	return p.cmd.Wait()
}

// close stops the last worker as planned, so that a store which outlasts the audit is
// left tidy. If there are more, the audit has been cut short, and some may be paused.
func (f *fleet) close() error {
	if len(f.workers) == 1 && f.ctx.Err() == nil && f.unsettled(nil, time.Time{}) == nil {
		return f.stop(f.workers[0])
	}
	for len(f.workers) > 0 {
		_ = f.kill(f.workers[0]) // it may have ended already
	}
	return nil
}

// settleWithout waits until every lease is being written under, and the shards are spread evenly over
// all workers but absent. Last, it leaves the newest connections time to become fit to prove an exit.
func (f *fleet) settleWithout(absent *process) error {
	for range 2 {
		since := time.Now().Add(10 * writeEvery)
		if err := f.await(func() error { return f.unsettled(absent, since) }); err != nil {
			return err
		}
	}
	return nil
}

func (f *fleet) unsettled(absent *process, since time.Time) error {
	present := slices.DeleteFunc(slices.Clone(f.workers), func(p *process) bool { return p == absent })
	for _, p := range present {
		switch status := p.status.Load(); {
		case status == nil || status.Trusts < len(present):
			return fmt.Errorf("%s has not met all the others", p.id)
		case status.Problem != "":
			return fmt.Errorf("%s says: %s", p.id, status.Problem)
		}
	}
	counts := make([]int, len(present))
	for place, p := range f.ledger.writers(since) {
		i := slices.Index(present, p)
		if i < 0 {
			return fmt.Errorf("nobody works under lease %d", place)
		}
		if place != job {
			counts[i]++
		}
	}
	if slices.Max(counts)-slices.Min(counts) > 1 {
		return fmt.Errorf("the shares are uneven: %v", counts)
	}
	return nil
}

// await waits for check to pass, and gives up if that takes far too long, or a worker ends unasked.
func (f *fleet) await(check func() error) error {
	limit := time.Minute + 3*f.settings.TTL
	for start := time.Now(); f.ctx.Err() == nil; time.Sleep(writeEvery) {
		for _, p := range f.workers {
			select {
			case <-p.ended:
				return fmt.Errorf("%s has ended", p.id)
			default:
			}
		}
		switch err := check(); {
		case err == nil:
			return nil
		case time.Since(start) > limit:
			return fmt.Errorf("after %v, %w", limit, err)
		}
	}
	return f.ctx.Err()
}

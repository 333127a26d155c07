package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// fleet runs the nodes' processes, and holds each of their verdicts against the truth.
type fleet struct {
	ctx     context.Context // its end kills every process
	cancel  func()
	exited  sync.WaitGroup
	reports chan arrival
	out     io.Writer
	began   time.Time // when the present step did

	running, paused map[vigil.ID]*process
	ended           map[uint64]bool // the epochs that really have been killed or closed
	store           store
}

type process struct {
	*exec.Cmd
	stdin  io.WriteCloser
	latest report
}

type arrival struct {
	from   *process
	report report
}

func newFleet(ctx context.Context, out io.Writer) *fleet {
	f := &fleet{out: out, reports: make(chan arrival), running: map[vigil.ID]*process{}, paused: map[vigil.ID]*process{}, ended: map[uint64]bool{}}
	f.store.seen = map[job]bool{}
	f.ctx, f.cancel = context.WithCancel(ctx)
	return f
}

func (f *fleet) close() {
	f.cancel()
	f.exited.Wait()
}

// start runs this program again as a node, with the running ones as its seeds.
func (f *fleet) start(id vigil.ID) error {
	program, err := os.Executable()
	if err != nil {
		return err
	}
	p := &process{Cmd: exec.CommandContext(f.ctx, program, nodeArgument, string(id))}
	for _, seed := range f.running {
		p.Args = append(p.Args, string(seed.latest.Addr))
	}
	p.Stderr = os.Stderr
	stdout, err := p.StdoutPipe()
	if err != nil {
		return err
	}
	if p.stdin, err = p.StdinPipe(); err != nil {
		return err
	}
	if err := p.Start(); err != nil {
		return err
	}
	f.running[id] = p
	f.exited.Go(func() { f.relay(p, stdout) })
	return f.until(func() bool { return p.latest.Addr != "" })
}

// relay passes on a process's reports until it exits.
func (f *fleet) relay(p *process, stdout io.Reader) {
	for lines := json.NewDecoder(stdout); ; {
		var r report
		if lines.Decode(&r) != nil {
			_ = p.Wait() // most processes are killed, which is an error to Wait
			return
		}
		select {
		case f.reports <- arrival{p, r}:
		case <-f.ctx.Done():
		}
	}
}

func (f *fleet) kill(id vigil.ID) error { return f.end(id).Process.Kill() }

func (f *fleet) stop(id vigil.ID) error { return f.end(id).stdin.Close() }

func (f *fleet) command(id vigil.ID, line string) error {
	_, err := fmt.Fprintln(f.running[id].stdin, line)
	return err
}

func (f *fleet) end(id vigil.ID) *process {
	p := f.running[id]
	delete(f.running, id)
	f.ended[p.latest.Members[id].Epoch] = true
	return p
}

func (f *fleet) setPaused(id vigil.ID, paused bool) error {
	from, to, signal := f.paused, f.running, resumeSignal
	if paused {
		from, to, signal = f.running, f.paused, pauseSignal
	}
	to[id] = from[id]
	delete(from, id)
	return to[id].Process.Signal(signal)
}

// leader returns the leader on which the running nodes last agreed.
func (f *fleet) leader() vigil.ID {
	for _, p := range f.running {
		return p.latest.Leader
	}
	return ""
}

func (f *fleet) announce(format string, args ...any) {
	fmt.Fprintf(f.out, "\n"+format+"\n", args...)
	f.began = time.Now()
}

// say prints something that has followed from the present step.
func (f *fleet) say(format string, args ...any) {
	fmt.Fprintf(f.out, "%7d ms later, %s\n", time.Since(f.began).Milliseconds(), fmt.Sprintf(format, args...))
}

// expect prints each outcome when it is first reached, and returns once all hold together.
func (f *fleet) expect(outcomes ...outcome) error {
	printed := make([]string, len(outcomes))
	return f.until(func() bool {
		reached := make([]string, len(outcomes))
		for i, o := range outcomes {
			reached[i] = f.agreed(o)
			if reached[i] != "" && reached[i] != printed[i] {
				f.say("at every node, %s", reached[i])
				printed[i] = reached[i]
			}
		}
		return !slices.Contains(reached, "")
	})
}

// expectNewLeader waits for the outcomes and for one leader, and then until that leader's job has written.
func (f *fleet) expectNewLeader(outcomes ...outcome) error {
	if err := f.expect(append(outcomes, oneLeads(f))...); err != nil {
		return err
	}
	return f.awaitWrite()
}

func (f *fleet) awaitWrite() error {
	err := f.until(func() bool { return f.store.current.Node == f.leader() })
	if err == nil {
		f.say("%s writes, with token %d", f.store.current.Node, f.store.highest)
	}
	return err
}

// agreed returns the description that every running node gives, or "".
func (f *fleet) agreed(o outcome) (description string) {
	for _, p := range f.running {
		own := o(p.latest)
		if own == "" || (description != "" && own != description) {
			return ""
		}
		description = own
	}
	return description
}

// until takes reports until done says so, or one of them is wrong.
func (f *fleet) until(done func() bool) error {
	timeout := time.After(patience)
	for !done() {
		select {
		case a := <-f.reports:
			if w := a.report.Write; w != nil {
				f.store.take(*w)
				continue
			}
			a.from.latest = a.report
			if err := f.check(a.report); err != nil {
				return err
			}
		case <-timeout:
			return fmt.Errorf("the nodes have not agreed on the outcome after %v", patience)
		case <-f.ctx.Done():
			return context.Cause(f.ctx)
		}
	}
	return nil
}

// check fails if a report accuses a process that is running or only paused.
func (f *fleet) check(r report) error {
	for id, m := range r.Members {
		accused := m.Status == vigil.Suspected || m.Status == vigil.Left
		if accused && !f.ended[m.Epoch] && f.running[r.From] != nil {
			return fmt.Errorf("%s wrongly holds %s %v", r.From, id, m.Status)
		}
	}
	return nil
}

package vigiltest

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"runtime/pprof"
	"slices"
	"testing/synctest"
	"time"

	"github.com/vigil-fd/vigil"
)

const (
	// fleetName is the seed that stands for all processes. It lags as a cached DNS answer does.
	fleetName    = "fleet"
	fleetNameLag = 2 * time.Second

	// gracePeriod is how long a planned stop may take before the process is killed, as in Kubernetes.
	gracePeriod = 30 * time.Second

	// aftermath is how long a story's last fault is left to act. It is the longest gap between drawn faults.
	aftermath = 30 * time.Second

	// calm is how long the mended fleet runs before the checks. At the defaults, a first
	// election takes 6 s and a lease lapses in 10 s, so the service has had time to work.
	calm = time.Minute
)

// PlayService runs service once for each process of the story, goroutines and all, and returns when
// all have ended. Call it inside rapid.SyncTest or [synctest.Test], as [ForStories] does;
// elsewhere it fails the test and says so.
//
// Half a minute after the last fault it mends them all: the network heals, hangs and drifts end, and
// the processes that crashed or were killed start again. Those that left stay away, unless none would
// run. A minute later it calls each check, while the service still runs. It then stops every process as planned.
//
// A planned stop cancels the service's context, and the process ends when service returns. During the
// story, one that takes over 30 s is killed. A process that is killed or crashes is not told: it
// stands still until the checks are done, and then runs its shutdown code where that has no effect.
//
// The test fails, in words that name the process, if service returns an error other than its
// context's, returns unasked, panics, does not return at the end, or leaves a goroutine behind.
// A test that fails for any reason logs the timeline, and the story as Go.
//
// The story decides the order of packets, faults and the processes' timers, and each is handled until
// every goroutine is blocked. Go's scheduler still decides the order among goroutines that one of
// them wakes, or that package time wakes at one instant. Go also decides a select with several
// ready cases, and a map's order. A service that does not depend on those replays exactly.
func PlayService(t TB, story Story, service func(ctx context.Context, p *Process) error, checks ...func(*Fleet)) *Fleet {
	t.Helper()
	if err := checkSetUp(story, service); err != nil {
		t.Fatalf("vigiltest: %v", err)
		return nil
	}
	f := newFleet(t, story, service)
	t.Cleanup(func() {
		t.Helper()
		if test, ok := t.(namedTest); ok && test.Failed() {
			t.Logf("vigiltest: %s", f.Timeline())
			logAsGo(t, story)
		}
	})
	f.playAndEnd(story, checks)
	if err := f.firstFailure(); err != nil {
		t.Fatalf("vigiltest: %v", err)
	}
	return f
}

func checkSetUp(story Story, service func(context.Context, *Process) error) error {
	switch {
	case !inBubble():
		return errors.New("PlayService runs goroutines in virtual time: call it inside rapid.SyncTest or synctest.Test")
	case service == nil:
		return errors.New("PlayService needs a service to run")
	case len(story.Topology.Nodes) == 0:
		return errors.New("the story has no process: give it a Topology, such as vigiltest.Nodes(3)")
	case slices.Contains(story.Topology.Nodes, fleetName):
		return fmt.Errorf("%q is the name of all processes together: give the node another ID", fleetName)
	}
	return nil
}

// inBubble asks in the only way that package synctest offers: Wait panics outside a bubble.
func inBubble() (ok bool) {
	defer func() { ok = recover() == nil }()
	synctest.Wait()
	return true
}

// Fleet is the processes that [PlayService] runs, on their network. It is for the test's own goroutine.
// In a check, Run lets time pass, and Apply and the Network's methods inflict further faults.
type Fleet struct {
	*Network

	t        TB
	service  func(context.Context, *Process) error
	topology Topology              // grows as new IDs start
	latest   map[vigil.ID]*Process // each ID's latest start
	all      []*Process            // in order of their start
	left     map[vigil.ID]bool     // the IDs that were taken out as planned, which mending leaves out

	turn chan struct{}  // holds a value while no call of Do has its turn
	over chan struct{}  // closed when PlayService is about to return
	idle chan timerCall // the goroutines that have run a timer wait here for the next

	journal journal
	terms   termLog
	failure error // the first; guarded by the network's lock
}

func newFleet(t TB, story Story, service func(context.Context, *Process) error) *Fleet {
	f := &Fleet{
		Network: NewBubbleNetwork(story.Seed), t: t, service: service, topology: story.Topology,
		latest: make(map[vigil.ID]*Process), left: make(map[vigil.ID]bool),
		turn: make(chan struct{}, 1), over: make(chan struct{}), idle: make(chan timerCall),
	}
	f.turn <- struct{}{}
	f.fleet = f
	f.Publish(fleetName, fleetNameLag)
	return f
}

// settle lets the goroutines that a step has woken run until they block, so that no two steps overlap.
func (f *Fleet) settle() {
	pprof.SetGoroutineLabels(context.Background())
	synctest.Wait()
	f.terms.sample(f.Network)
}

// timerCall is the function of a timer that has expired, and whose timer it is.
type timerCall struct {
	host *Host
	call func()
}

// startCall runs a timer's function on another goroutine, since it may block. It prefers one
// that is idle: growing a new stack for each timer would take a fifth of a story's time.
func (f *Fleet) startCall(c timerCall) {
	select {
	case f.idle <- c:
	default:
		go f.runCalls(c)
	}
}

func (f *Fleet) runCalls(first timerCall) {
	for c, more := first, true; more; c, more = <-f.idle {
		c.host.adoptGoroutine()
		c.call()
		pprof.SetGoroutineLabels(context.Background())
	}
}

func (f *Fleet) director() director { return director{Network: f.Network, t: f.t, nodes: f} }

// playAndEnd ends the processes even if a check fails the test, since a bubble must be left empty.
func (f *Fleet) playAndEnd(story Story, checks []func(*Fleet)) {
	f.t.Helper()
	defer f.end()
	f.director().play(story)
	if len(story.Faults) > 0 {
		f.Run(aftermath)
	}
	f.mend()
	f.Run(calm)
	for _, check := range checks {
		if check != nil && f.firstFailure() == nil {
			check(f)
		}
	}
}

// Apply inflicts faults, and runs until those that last For a time have ended. It mends nothing.
func (f *Fleet) Apply(faults ...Fault) {
	f.t.Helper()
	f.director().apply(faults)
}

// Eventually is [Cluster.Eventually]: with within at 0, check must hold now and for lasting.
// Every goroutine is blocked while check runs, so it needs no lock.
func (f *Fleet) Eventually(within, lasting time.Duration, check func() error) time.Duration {
	f.t.Helper()
	return f.director().eventually(within, lasting, check)
}

// Running returns the IDs whose process is alive and has not been asked to stop, oldest ID first.
func (f *Fleet) Running() []vigil.ID {
	f.mu.Lock()
	defer f.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(f.topology.Nodes), func(id vigil.ID) bool {
		p := f.latest[id]
		return p == nil || p.host.crashed || p.stopping
	})
}

func (f *Fleet) known() []vigil.ID { return f.topology.Nodes }

func (f *Fleet) restart(id vigil.ID) {
	if p := f.latest[id]; p != nil && !p.dead() {
		f.note(markOn(id, "crashes and restarts"))
	} else {
		f.note(markOn(id, "starts"))
	}
	f.boot(id)
}

func (f *Fleet) boot(id vigil.ID) {
	if !slices.Contains(f.topology.Nodes, id) {
		f.topology.Nodes = append(slices.Clip(f.topology.Nodes), id)
	}
	f.endProcess(id, hostLost)
	ctx, cancel := context.WithCancel(context.Background())
	p := &Process{fleet: f, config: f.Config(id, f.topology.Neighbours(id)...), host: f.Host(id), name: f.nameNext(id), cancel: cancel}
	p.config.Logger = slog.New(journalHandler{process: p})
	p.labels = pprof.WithLabels(context.Background(), pprof.Labels("vigiltest", p.label()))
	f.mu.Lock()
	p.host.process = p
	f.mu.Unlock()
	f.latest[id], f.all = p, append(f.all, p)
	delete(f.left, id)

	p.host.adoptGoroutine()
	go p.run(ctx)
	f.settle()
}

// nameNext returns what messages will call the next process with an ID.
func (f *Fleet) nameNext(id vigil.ID) string {
	start := 1
	for _, p := range f.all {
		if p.config.ID == id {
			start++
		}
	}
	if start == 1 {
		return string(id)
	}
	return fmt.Sprintf("%s (start %d)", id, start)
}

// run calls the service, and ends the process when that is over, in whichever way.
func (p *Process) run(ctx context.Context) {
	problem := "ended its goroutine without returning, as t.FailNow does: return an error instead"
	defer func() {
		if value := recover(); value != nil {
			problem = fmt.Sprintf("panicked: %v\n%s", value, debug.Stack())
		}
		p.exit(problem)
	}()
	err := p.fleet.service(ctx, p)
	askedToStop := ctx.Err() != nil
	stoppedAsAsked := askedToStop && errors.Is(err, context.Canceled)
	switch {
	case err != nil && !stoppedAsAsked:
		problem = fmt.Sprintf("returned an error: %v", err)
	case !askedToStop:
		problem = "returned before it was asked to stop: a service runs until its context ends"
	default:
		problem = ""
	}
}

// exit notes that the service is over. What a dead process does while it unwinds never happened, so it is no problem.
func (p *Process) exit(problem string) {
	f := p.fleet
	f.mu.Lock()
	p.returned = true
	alive := !p.host.crashed
	f.mu.Unlock()
	if !alive {
		return
	}
	if problem != "" {
		p.fail("%s", problem)
	}
	f.endProcess(p.config.ID, processExited)
	f.journal.add(p, "exits")
}

// leave is SIGTERM, which a paused process gets when it wakes, and SIGKILL after the grace period.
func (f *Fleet) leave(id vigil.ID) {
	f.left[id] = true
	p := f.latest[id]
	if p == nil || !p.askToStop() {
		return
	}
	f.note(markOn(id, "is asked to stop"))
	f.After(gracePeriod, func() {
		if !p.dead() {
			f.endProcess(id, processExited)
			f.note(markOn(id, "is killed, since it has not stopped within %v", gracePeriod))
		}
	})
}

// askToStop cancels the service's context as soon as the process runs. It reports whether that is news.
func (p *Process) askToStop() bool {
	p.fleet.mu.Lock()
	news := !p.host.crashed && !p.stopping
	p.stopping = true
	p.fleet.mu.Unlock()
	if news {
		p.host.AfterFunc(0, p.cancel)
	}
	return news
}

func (f *Fleet) hang(id vigil.ID, d time.Duration) {
	until, text := later(f.Now(), d), markOn(id, "hangs for %v", d)
	if d <= 0 {
		until, text = never, markOn(id, "hangs")
	}
	if p := f.latest[id]; p != nil && !p.dead() {
		f.change(text, func() { p.hungUntil = max(p.hungUntil, until) })
	}
}

func (f *Fleet) revert(vigil.ID, time.Duration) {
	f.t.Helper()
	f.t.Fatalf("vigiltest: PlayService cannot take a snapshot of goroutines: leave FaultRevert out")
}

// mend undoes what the story has left broken.
func (f *Fleet) mend() {
	f.rewire(mark{text: "the faults are mended"}, func() {
		f.mendLinks()
		for _, id := range f.topology.Nodes {
			m := f.machine(id)
			m.mtu = 0
			if m.clock.rate != 1 {
				f.setRate(m, 1)
			}
		}
		f.endHangs()
	})
	running := f.Running()
	for _, id := range f.topology.Nodes {
		if !f.left[id] && !slices.Contains(running, id) {
			f.restart(id)
		}
	}
	if len(f.Running()) == 0 {
		f.restart(f.topology.Nodes[0])
	}
}

// endHangs lets every service run again. The lock is held.
func (f *Fleet) endHangs() {
	for _, p := range f.all {
		if p.hungUntil > f.present() {
			p.hungUntil = 0
			f.release(p.host)
		}
	}
}

func (f *Fleet) fail(err error) {
	f.note(mark{text: "FAILURE: " + firstLine(err.Error())})
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.failure == nil {
		f.failure = fmt.Errorf("at %v, %w", f.present(), err)
	}
}

func (f *Fleet) firstFailure() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.failure
}

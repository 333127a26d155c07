package vigiltest

import (
	"container/heap"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// Network is a simulated network of machines, with their clocks. Nothing happens
// outside Run, which calls every timer and delivers every packet on its caller's
// goroutine, in an order that the seed alone decides.
//
// A machine is named by an ID, which is also its address, and exists from its
// first mention. Every machine reaches every other until told otherwise.
type Network struct {
	seed  uint64
	fleet *Fleet // nil unless the network is a Fleet's

	mu       sync.Mutex
	random   *rand.Rand
	now      time.Duration
	queue    taskQueue
	tasks    uint64
	free     []*task // delivered packets, for reuse
	machines map[vigil.ID]*machine
	channel  Channel
	tap      func(Packet)
	pace     *pace

	balancers       []*balancer
	names           []*hostName
	allRevertible   bool       // machines that are yet to be mentioned too
	allGiveEvidence bool       // likewise
	withEvidence    []*machine // the machines that have ever been watched, in that order

	marks    []mark   // what was done to the network, for timelines
	changes  uint64   // how many marks there have been
	watchers []func() // told when links or machines may have come or gone
}

// Packet is a packet as it leaves a machine.
type Packet struct {
	At       time.Duration
	From, To vigil.ID
	Bytes    []byte
}

// NewNetwork returns a network whose channels are [LAN].
func NewNetwork(seed uint64) *Network {
	return &Network{
		seed:     seed,
		random:   rand.New(rand.NewPCG(seed, 0x76_69_67_69_6c)),
		machines: make(map[vigil.ID]*machine),
		channel:  LAN(),
	}
}

// Seed returns the seed that the network was made with.
func (n *Network) Seed() uint64 { return n.seed }

// Now returns the true time since the network was made.
func (n *Network) Now() time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.present()
}

// After has Run call f once d has passed, whatever befalls the machines.
func (n *Network) After(d time.Duration, f func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.schedule(&task{index: -1, call: f}, n.after(d))
}

// Tap calls f with each packet that is sent, lost ones too, until it is called
// with nil. f must copy Bytes to keep them.
func (n *Network) Tap(f func(Packet)) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.tap = f
}

// Inject has a packet arrive at once, past every fault of the link: a replay or a forgery.
func (n *Network) Inject(from, to vigil.ID, packet []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.post(vigil.Addr(n.machine(from).id), n.machine(to), packet, 0)
}

// Run lets d of virtual time pass.
func (n *Network) Run(d time.Duration) {
	n.mu.Lock()
	end := n.after(d)
	n.mu.Unlock()
	for more := true; more; {
		_, more = n.step(end)
	}
}

// RunUntil runs until done reports true, which it asks each millisecond, or for
// limit at most. It returns the time that passed, and whether done was met.
func (n *Network) RunUntil(limit time.Duration, done func() bool) (time.Duration, bool) {
	start := n.Now()
	for !done() {
		left := limit - (n.Now() - start)
		if left <= 0 {
			return n.Now() - start, false
		}
		n.Run(min(left, time.Millisecond))
	}
	return n.Now() - start, true
}

// step does the next task, or reports that there is none until end. It returns
// the machine on which the task ran, or nil for a call of the test's own.
func (n *Network) step(end time.Duration) (on *machine, ok bool) {
	on, ok = n.doNextTask(end)
	if n.fleet != nil {
		n.fleet.settle()
	}
	return on, ok
}

func (n *Network) doNextTask(end time.Duration) (on *machine, ok bool) {
	n.mu.Lock()
	if n.pace != nil {
		n.keepPace(end)
	}
	if len(n.queue) == 0 || n.queue[0].at > end {
		n.now = max(n.now, end)
		n.mu.Unlock()
		return nil, false
	}
	t := heap.Pop(&n.queue).(*task)
	n.now = max(n.now, t.at)
	if t.to != nil {
		on = t.to
		n.arrive(t)
		return on, true
	}
	if t.host != nil {
		on = t.host.machine
	}
	n.fire(t)
	return on, true
}

// fire calls a timer's function, and releases the lock.
func (n *Network) fire(t *task) {
	switch h := t.host; {
	case h != nil && h.crashed && h.process == nil:
	case h != nil && h.crashed && !h.process.unwinding:
		n.hold(t, never)
	case h != nil && !h.crashed && h.thaws > n.now:
		t.overdue = true
		n.schedule(t, h.thaws)
	case h != nil:
		if h.tape != nil && !t.armed.at.IsZero() {
			h.record(input{timer: t.armed})
		}
		n.mu.Unlock()
		n.callAsProcess(h, t.call)
		return
	default:
		n.mu.Unlock()
		t.call()
		return
	}
	n.mu.Unlock()
}

// callAsProcess calls a function of the code under test, which in a bubble may block.
func (n *Network) callAsProcess(h *Host, f func()) {
	switch {
	case n.fleet != nil:
		n.fleet.startCall(timerCall{h, f})
	case n.pace != nil:
		n.pace.call(f)
	default:
		f()
	}
}

// maxFree bounds the memory that a burst of packets leaves behind.
const maxFree = 4096

// arrive delivers a packet, and releases the lock.
func (n *Network) arrive(t *task) {
	defer n.mu.Unlock()
	h := t.to.host
	listening := h != nil && h.deliver != nil && !t.to.suspended(n.now)
	bufferedForAnother := t.host != nil && t.host != h
	if listening && !bufferedForAnother {
		if h.thaws > n.now { // it waits in the socket's buffer, and dies with the process
			t.host = h
			n.schedule(t, h.thaws)
			return
		}
		if h.tape != nil {
			h.record(input{from: t.from, packet: slices.Clone(t.packet)})
		}
		deliver := h.deliver
		func() {
			n.mu.Unlock()
			defer n.mu.Lock() // a failing test may leave by a panic
			h.adoptGoroutine()
			deliver(t.from, t.packet)
		}()
	}
	if len(n.free) < maxFree {
		n.free = append(n.free, t)
	}
}

// channelOf returns the channel that a route's packets go through.
func (n *Network) channelOf(r *route) *Channel {
	if r.channel != nil {
		return r.channel
	}
	return &n.channel
}

// send puts a packet through its channel. It will seem to come from source. The lock is held.
func (n *Network) send(from, to *machine, source vigil.Addr, packet []byte) {
	r := from.route(to)
	r.used = true
	if r.cut || !from.sameSide(to) || !from.fits(packet) || !to.fits(packet) {
		return
	}
	channel := n.channelOf(r)
	delay, shared, lost := r.fate(channel, n.random, n.present(), packet)
	if lost {
		return
	}
	n.post(source, to, packet, later(delay, to.slowness.delay(n.random)))
	for range channel.copies(n.random) {
		n.post(source, to, packet, later(later(shared, channel.delay(n.random)), to.slowness.delay(n.random)))
	}
}

func (n *Network) post(from vigil.Addr, to *machine, packet []byte, delay time.Duration) {
	var t *task
	if last := len(n.free) - 1; last >= 0 {
		t, n.free = n.free[last], n.free[:last]
	} else {
		t = &task{index: -1}
	}
	t.from, t.to, t.host, t.packet = from, to, nil, append(t.packet[:0], packet...)
	n.schedule(t, n.after(delay))
}

func (n *Network) present() time.Duration {
	if n.pace != nil {
		n.now = max(n.now, n.pace.elapsed())
	}
	return n.now
}

// after returns the instant that is d away, without overflowing.
func (n *Network) after(d time.Duration) time.Duration { return later(n.present(), d) }

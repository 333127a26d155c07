package vigiltest

import (
	"container/heap"
	"math"
	"sort"
	"time"

	"github.com/vigil-fd/vigil"
)

// task is something that happens at an instant: a call, or a packet's arrival.
type task struct {
	at    time.Duration
	order uint64 // breaks ties, first come first served
	index int    // in the queue, or -1

	call func()
	host *Host // whose timer it is, or in whose buffer the packet waits; else nil

	armed   arming // of a timer whose host has a tape
	overdue bool   // the timer has expired, and only waits for its process to thaw
	held    bool   // the timer has expired, but its process is dead or hung: see release

	from   vigil.Addr
	to     *machine
	packet []byte
}

// taskQueue is a heap of tasks, the earliest first.
type taskQueue []*task

func (q taskQueue) Len() int { return len(q) }

func (q taskQueue) Less(i, j int) bool {
	if q[i].at != q[j].at {
		return q[i].at < q[j].at
	}
	return q[i].order < q[j].order
}

func (q taskQueue) Swap(i, j int) {
	q[i], q[j] = q[j], q[i]
	q[i].index, q[j].index = i, j
}

func (q *taskQueue) Push(x any) {
	t := x.(*task)
	t.index = len(*q)
	*q = append(*q, t)
}

func (q *taskQueue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last], *q, t.index = nil, (*q)[:last], -1
	return t
}

// schedule puts t on the queue, or moves it. The lock is held.
func (n *Network) schedule(t *task, at time.Duration) {
	n.tasks++
	t.at, t.order = at, n.tasks
	if t.index >= 0 {
		heap.Fix(&n.queue, t.index)
	} else {
		heap.Push(&n.queue, t)
	}
	if n.pace != nil && t.index == 0 {
		n.pace.interrupt()
	}
}

// never is an instant that no run reaches.
const never = time.Duration(math.MaxInt64)

// hold puts off a timer until an instant, or until release. The lock is held.
func (n *Network) hold(t *task, until time.Duration) {
	t.held = true
	n.schedule(t, until)
}

// release makes a process's held timers due now, in the order in which they were held. The lock is held.
func (n *Network) release(h *Host) {
	var held []*task
	for _, t := range n.queue {
		if t.held && t.host == h {
			held = append(held, t)
		}
	}
	sort.Slice(held, func(i, j int) bool { return held[i].order < held[j].order })
	for _, t := range held {
		t.held = false
		n.schedule(t, n.present())
	}
}

// setClock replaces a machine's clock, and moves its timers to where the new clock will reach them.
func (n *Network) setClock(m *machine, clock localClock) {
	old, now := m.clock, n.present()
	m.clock = clock
	var timers taskQueue
	for _, t := range n.queue {
		if t.to == nil && t.host != nil && t.host == m.host {
			timers = append(timers, t)
		}
	}
	sort.Slice(timers, timers.Less)
	for _, t := range timers {
		if t.overdue && clock.since > now { // a suspension that overlaps a freeze does not add to it
			n.schedule(t, max(t.at, clock.since))
			continue
		}
		left := min(math.Ceil(float64(t.at-max(now, old.since))*old.rate), math.MaxInt64/2)
		n.schedule(t, clock.due(now, time.Duration(left)))
	}
}

// timer is a task that a Host's clock has scheduled.
type timer task

var _ vigil.Timer = (*timer)(nil)

func (t *timer) Stop() bool {
	n := t.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	if r := t.host.replay; r != nil {
		return r.disarm(t)
	}
	if t.index < 0 {
		return false
	}
	heap.Remove(&n.queue, t.index)
	return true
}

func (t *timer) Reset(d time.Duration) bool {
	n := t.host.net
	n.mu.Lock()
	defer n.mu.Unlock()
	h := t.host
	t.overdue, t.held = false, false
	if h.tape != nil {
		t.armed = arming{at: h.reading(), delay: d}
	}
	if h.replay != nil {
		return h.replay.arm(t)
	}
	pending := t.index >= 0
	n.schedule((*task)(t), h.machine.clock.due(n.present(), d))
	return pending
}

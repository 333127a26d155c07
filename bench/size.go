package main

import (
	"fmt"
	"runtime"
	"time"

	"github.com/vigil-fd/vigil"
	vigilcluster "github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

const (
	// settleFor is how long the node gets for a join, a leave or a crash, with all that follows from it.
	settleFor = 15 * time.Second

	// ownerCalls is how many calls of Owner are timed together.
	ownerCalls = 100
)

// oneNode measures one node of package cluster, among members that its neighbours make up.
type oneNode struct {
	Members  int // the node included
	Events   int // how many other members join, and then crash, one at a time
	QuietFor time.Duration
}

type oneNodeResult struct {
	Joining, Quiet       cost // Quiet is for one second
	Join, Crash          cost // of one other member, above the quiet cost
	MassLeave, MassCrash cost // of a tenth of the members at once, likewise
	JoinedAfter          time.Duration
	Heap                 float64
	FirstOwner, Owner    time.Duration // the first call after the View has changed, and a later one
}

// cost is what the node has used. Its bytes are those sent and those received.
type cost struct {
	CPU   time.Duration
	Bytes float64
}

func (c cost) minus(other cost) cost { return cost{c.CPU - other.CPU, c.Bytes - other.Bytes} }
func (c cost) times(x float64) cost  { return cost{scale(c.CPU, x), c.Bytes * x} }

func (j oneNode) String() string { return fmt.Sprintf("one node among %d members", j.Members) }
func (j oneNode) world() world   { return simulated }

func (j oneNode) run() (r oneNodeResult, err error) {
	runtime.LockOSThread() // for threadTime
	defer runtime.UnlockOSThread()

	net := vigiltest.NewNetwork(1)
	id := nodeName(0)
	others, err := newCrowd(net, id, j.Members-1, j.Events)
	if err != nil {
		return r, err
	}
	defer others.close()
	cfg := net.Config(machine(id))
	host := &chargedHost{Transport: cfg.Transport, Clock: cfg.Clock}
	cfg.ID, cfg.Transport, cfg.Clock = id, host, host
	var node *vigilcluster.Node
	host.charge(func() { node, err = vigilcluster.Start(cfg, &vigilcluster.Options{Seeds: others.seeds()}) })
	if err != nil {
		return r, err
	}
	err = j.live(&r, node, host, others)

	// The neighbours share the heap, so the node's part is what closing it sets free. The members
	// that have gone are still in its View.
	with := liveHeap()
	_ = node.Close() // on a Transport that it did not open, that cannot fail
	r.Heap = with - liveHeap()
	return r, err
}

// live takes the node through each event in turn, and checks after each that it has kept up.
func (j oneNode) live(r *oneNodeResult, node *vigilcluster.Node, host *chargedHost, others *crowd) (err error) {
	net := others.net
	during := func(event string, d time.Duration, happen func()) cost {
		began, before := net.Now(), host.used
		happen()
		net.Run(began + d - net.Now())
		if mismatch := others.compare(node); mismatch != nil && err == nil {
			err = fmt.Errorf("after %s: %w", event, mismatch)
		}
		return host.used.minus(before)
	}
	aboveQuiet := func(event string, happen func()) cost {
		return during(event, settleFor, happen).minus(r.Quiet.times(settleFor.Seconds()))
	}

	during("its own join", settleFor, func() {
		r.JoinedAfter, _ = net.RunUntil(settleFor, func() bool { return node.View().Len() == j.Members })
		self, _ := node.View().Member(nodeName(0))
		others.admit(voter{self.ID, self.Epoch})
	})
	r.Joining = host.used
	r.Quiet = during("a quiet time", j.QuietFor, func() {}).times(1 / j.QuietFor.Seconds())

	var joins, crashes []cost
	var firstOwners sample
	for range j.Events {
		joins = append(joins, aboveQuiet("a join", others.join))
		firstOwners = append(firstOwners, timeOwner(node, 1))
	}
	r.FirstOwner, r.Owner = firstOwners.median(), timeOwner(node, ownerCalls)
	for range j.Events {
		crashes = append(crashes, aboveQuiet("a crash", func() { others.crash(1) }))
	}
	r.Join, r.Crash = meanCost(joins), meanCost(crashes)
	r.MassLeave = aboveQuiet("many leaves", func() { others.leave(j.Members / 10) })
	r.MassCrash = aboveQuiet("many crashes", func() { others.crash(j.Members / 10) })
	return err
}

func timeOwner(node *vigilcluster.Node, calls int) time.Duration {
	began := threadTime()
	for range calls {
		node.Owner("key")
	}
	return (threadTime() - began) / time.Duration(calls)
}

func meanCost(costs []cost) (sum cost) {
	for _, c := range costs {
		sum = cost{sum.CPU + c.CPU, sum.Bytes + c.Bytes}
	}
	return sum.times(1 / float64(len(costs)))
}

// chargedHost is a node's Transport and Clock. A node runs only inside their callbacks, so
// timing those tells its work from that of the rest of the simulation.
type chargedHost struct {
	vigil.Transport
	vigil.Clock
	used cost
}

func (h *chargedHost) charge(work func()) {
	began := threadTime()
	work()
	h.used.CPU += threadTime() - began
}

func (h *chargedHost) Send(to vigil.Addr, packet []byte) error {
	h.used.Bytes += float64(len(packet) + headerBytes)
	return h.Transport.Send(to, packet)
}

func (h *chargedHost) Listen(deliver func(vigil.Addr, []byte)) (stop func(), err error) {
	return h.Transport.Listen(func(from vigil.Addr, packet []byte) {
		h.used.Bytes += float64(len(packet) + headerBytes)
		h.charge(func() { deliver(from, packet) })
	})
}

func (h *chargedHost) AfterFunc(d time.Duration, f func()) vigil.Timer {
	return h.Clock.AfterFunc(d, func() { h.charge(f) })
}

func reportSize(r *report) {
	t := table{
		{"members"}, {"heap"}, {"heap for each member"},
		{"its own join: all are in the View after"}, {"its own join: CPU, bytes"}, {"a quiet second"},
		{"another member joins"}, {"another member crashes"}, {"a tenth leave at once"}, {"a tenth crash at once"},
		{"`Owner`"}, {"`Owner`, first after a change of View"},
	}
	both := func(c cost) string { return duration(c.CPU) + ", " + byteSize(c.Bytes) }
	for _, members := range r.oneNodeSizes {
		m, ok := measure(r, oneNode{Members: members, Events: r.events, QuietFor: r.quietFor})
		if !ok {
			continue
		}
		column := []string{
			count(members), byteSize(m.Heap), byteSize(m.Heap / float64(members)),
			duration(m.JoinedAfter), both(m.Joining), both(m.Quiet),
			both(m.Join), both(m.Crash), both(m.MassLeave), both(m.MassCrash),
			duration(m.Owner), duration(m.FirstOwner),
		}
		for row, cell := range column {
			t[row] = append(t[row], cell)
		}
	}
	r.table(t)
}

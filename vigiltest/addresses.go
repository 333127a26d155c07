package vigiltest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
)

// Balancer describes a load balancer, for [Network.Balance]. A flow is the traffic
// between one caller and the balancer's address.
type Balancer struct {
	// Backends are the machines among which each new flow is placed, at random. Those
	// on which nothing listens are passed over. The caller itself may be chosen.
	Backends []vigil.ID

	// Idle is how long a flow is remembered without a packet; 0 means for ever.
	Idle time.Duration

	// Masquerade hides the caller, as a proxy does. The backend sees an address such
	// as "lb#7", which works only for that backend and only while the flow lasts.
	// Otherwise the backend sees the caller's own address, as with destination NAT, and
	// while the flow lasts, all that it sends to the caller comes from the balancer's.
	Masquerade bool
}

// Balance puts a load balancer at addr, in place of any that was there. Packets go
// through the channel, and meet the faults, of the link between caller and backend.
func (n *Network) Balance(addr vigil.Addr, b Balancer) {
	b.Backends = slices.Clone(b.Backends)
	n.change(mark{text: fmt.Sprintf("%s balances over %s", addr, listIDs(b.Backends))}, func() {
		n.balancers = slices.DeleteFunc(n.balancers, func(old *balancer) bool { return old.addr == addr })
		n.balancers = append(n.balancers, &balancer{Balancer: b, addr: addr, flows: make(map[*machine]*flow)})
	})
}

// Loopback puts the given machines on one host, and gives each a second address
// that only they can send to. A packet sent to such an address comes from the
// sender's own loopback address. It meets the same faults as any other between the two.
func (n *Network) Loopback(addrs map[vigil.ID]vigil.Addr) {
	ids := slices.Sorted(maps.Keys(addrs))
	n.change(mark{text: listIDs(ids) + " share a host", nodes: ids}, func() {
		peers := make(map[vigil.Addr]*machine)
		for _, id := range ids {
			m := n.machine(id)
			peers[addrs[id]] = m
			m.loopback = &loopback{addr: addrs[id], peers: peers}
		}
	})
}

// loopback is a machine's second address, and the machines that it reaches by theirs.
type loopback struct {
	addr  vigil.Addr
	peers map[vigil.Addr]*machine
}

// translate returns the machine that gets a packet sent to an address, or nil if
// none does, and the address that the packet then seems to come from. The lock is held.
func (n *Network) translate(from *machine, to vigil.Addr) (target *machine, source vigil.Addr) {
	if name := n.hostName(to); name != nil {
		to = name.next()
	}
	if lo := from.loopback; lo != nil && lo.peers[to] != nil {
		return lo.peers[to], lo.addr
	}
	for _, b := range n.balancers {
		if to == b.addr {
			return n.forward(b, from)
		}
		if caller := b.answer(from, to, n.present()); caller != nil {
			return caller, b.addr
		}
	}
	return n.machines[vigil.ID(to)], vigil.Addr(from.id)
}

type balancer struct {
	Balancer
	addr   vigil.Addr
	flows  map[*machine]*flow // by caller
	opened int                // how many flows there have been
}

type flow struct {
	backend *machine
	source  vigil.Addr // the caller, as the backend sees it
	used    time.Duration
}

func (b *balancer) remembers(f *flow, now time.Duration) bool {
	return f != nil && (b.Idle <= 0 || now-f.used < b.Idle)
}

// forward returns the backend of a caller's flow, which it opens if need be.
func (n *Network) forward(b *balancer, caller *machine) (backend *machine, source vigil.Addr) {
	f, now := b.flows[caller], n.present()
	if !b.remembers(f, now) || !f.backend.listening() {
		ready := slices.DeleteFunc(slices.Clone(b.Backends), func(id vigil.ID) bool { return !n.machine(id).listening() })
		if len(ready) == 0 {
			return nil, ""
		}
		b.opened++
		f = &flow{backend: n.machine(ready[n.random.IntN(len(ready))]), source: vigil.Addr(caller.id)}
		if b.Masquerade {
			f.source = vigil.Addr(fmt.Sprintf("%s#%d", b.addr, b.opened))
		}
		b.flows[caller] = f
	}
	f.used = now
	return f.backend, f.source
}

// answer returns the caller whose flow carries a backend's packet to an address, or nil if none does.
func (b *balancer) answer(backend *machine, to vigil.Addr, now time.Duration) *machine {
	if b.Masquerade && !strings.HasPrefix(string(to), string(b.addr)) {
		return nil
	}
	for caller, f := range b.flows { // no two have one source, so the order does not matter
		if f.backend == backend && f.source == to && b.remembers(f, now) {
			f.used = now
			return caller
		}
	}
	return nil
}

func (m *machine) listening() bool { return m.host != nil && m.host.deliver != nil }

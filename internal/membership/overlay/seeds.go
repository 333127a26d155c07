package overlay

import (
	"math/bits"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/link"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/peers"
	"github.com/vigil-fd/vigil/internal/problem"
)

// A seed may be a load balancer, which hands each caller to one node and keeps to that choice
// while packets flow. The node that answers may then be in this node's own part of a split
// cluster, or be this node itself. So an endpoint that is not the answering node's own address
// is asked again, after a silence long enough for the balancer to forget the flow.
const (
	// Balancers forget an idle flow after 30 s to a few minutes. The silences are
	// recheckAfter times 1, 2, 1, 4, 1, 2, 1, 8 and so on, up to 2^maxRecheckDoublings.
	recheckAfter        = 40 * time.Second
	maxRecheckDoublings = 4

	// An endpoint at which only one node has answered in this many rechecks is just another
	// address of that node.
	maxRechecks = 16

	// An endpoint counts as this node itself after this many answers in a row, since one
	// reflected hello can make another node's address look so.
	selfAnswersNeeded = 2

	// A seed is reported as silent only after this many hellos, so that loss is not mistaken for it.
	hellosBeforeWarning = 4
)

// seed is one entry of Join.Seeds.
type seed struct {
	peers.Entry
	heard bool // some node has answered at one of its endpoints
}

// endpoint is what is known about one address of a seed.
type endpoint struct {
	node        vigil.ID // who answered the last hello; empty if nobody has
	hellos      int
	selfAnswers int // in a row

	first   vigil.ID // the first node to answer
	shared  bool     // another has answered since
	foreign bool     // some node other than this one has answered
	self    bool     // this node has answered

	rechecks   int
	listedAt   mono.Time // when a seed first resolved to it
	answeredAt mono.Time
}

// seeds tracks who answers at the seeds' endpoints.
//
// Invariant: addrs lists the keys of endpoints, of which there are at most maxSeeds.
type seeds struct {
	port  *engine.Port
	links *link.Set
	own   vigil.Addr // Join.Advertise, or the address that the transport is bound to; may be empty

	list      []seed
	addrs     []vigil.Addr
	endpoints map[vigil.Addr]*endpoint
}

func newSeeds(port *engine.Port, links *link.Set, names []vigil.Addr, own vigil.Addr) seeds {
	s := seeds{port: port, links: links, own: own}
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		s.list = append(s.list, seed{Entry: peers.Entry{Peer: vigil.Peer{Addr: name}}})
	}
	return s
}

// refresh resolves the seeds again, and reports whether they have gained an endpoint.
func (s *seeds) refresh(now mono.Time) (gained bool) {
	endpoints := make(map[vigil.Addr]*endpoint, len(s.endpoints))
	s.addrs = s.addrs[:0]
	for i := range s.list {
		seed := &s.list[i]
		seed.Refresh(s.port, maxSeeds)
		if len(seed.Endpoints()) == 0 {
			s.links.ReportUnresolved(seed.Addr)
		}
		for _, p := range seed.Endpoints() {
			if endpoints[p.Addr] != nil || len(endpoints) == maxSeeds {
				continue
			}
			e := s.endpoints[p.Addr]
			if e == nil {
				e, gained = &endpoint{listedAt: now}, true
			}
			endpoints[p.Addr], s.addrs = e, append(s.addrs, p.Addr)
		}
	}
	s.endpoints = endpoints
	return gained
}

// answered notes who has been heard at an address, and reports whether that is a seed's.
func (s *seeds) answered(now mono.Time, peer vigil.Peer) bool {
	e := s.endpoints[peer.Addr]
	if e == nil {
		return false
	}
	if e.first == "" {
		e.first = peer.ID
	}
	e.node, e.answeredAt = peer.ID, now
	e.shared = e.shared || peer.ID != e.first
	if peer.ID == s.port.ID {
		e.self = true
		e.selfAnswers++
	} else {
		e.foreign, e.selfAnswers = true, 0
	}
	s.markHeard(peer.Addr)
	return true
}

// memberMoved forgets which seed a member was, since another may have taken its old address.
func (s *seeds) memberMoved(was, is vigil.Member) {
	if was.Addr != "" {
		for _, e := range s.endpoints {
			if e.node == is.ID {
				e.node = ""
			}
		}
	}
	s.recognise(is)
}

// recognise takes a member for the seed at its published address, so that nobody need ask who is there.
func (s *seeds) recognise(m vigil.Member) {
	if e := s.endpoints[m.Addr]; e != nil {
		e.node = m.ID
		s.markHeard(m.Addr)
	}
}

// allTrusted reports whether each endpoint is this node's, or a trusted member's own. A balancer's is
// neither, since it stands for more nodes than the one that has answered.
func (s *seeds) allTrusted() bool {
	for addr, e := range s.endpoints {
		m := s.port.Member(e.node)
		// A node that listens on all addresses cannot tell its own from a balancer's that has led to it.
		isSelf := s.publishes(vigil.Member{Addr: s.own}, addr) || (s.own == "" && e.node == s.port.ID && !e.shared)
		if !isSelf && (m.Status != vigil.Trusted || !s.publishes(m, addr)) {
			return false
		}
	}
	return s.allResolve()
}

func (s *seeds) allResolve() bool {
	return !slices.ContainsFunc(s.list, func(seed seed) bool { return len(seed.Endpoints()) == 0 })
}

// publishes reports whether a member's published address is addr, or a name for it.
func (s *seeds) publishes(m vigil.Member, addr vigil.Addr) bool {
	return m.Addr == addr || (m.Addr != "" && slices.Contains(s.port.Resolve(m.Addr), addr))
}

func (s *seeds) markHeard(addr vigil.Addr) {
	for i := range s.list {
		if seed := &s.list[i]; !seed.heard && seed.HasEndpoint(addr) {
			seed.heard = true
			s.port.Clear(problem.SeedSilent, string(seed.Addr))
		}
	}
}

// reportSilent raises a problem for each seed at which nobody has ever answered.
func (s *seeds) reportSilent(now mono.Time) {
	if now.Sub(mono.Start) < s.links.WarnAfter {
		return
	}
	tried := func(p vigil.Peer) bool {
		e := s.endpoints[p.Addr]
		return e != nil && e.hellos >= hellosBeforeWarning
	}
	for i := range s.list {
		seed := &s.list[i]
		// A NAT need not lead a node back to its own public address.
		if seed.heard || s.isOwn(seed) {
			continue
		}
		if len(seed.Endpoints()) == 0 {
			s.port.Raise(problem.SeedSilent, string(seed.Addr), "it resolves to no address")
		} else if slices.ContainsFunc(seed.Endpoints(), tried) {
			s.port.Raise(problem.SeedSilent, string(seed.Addr), "")
		}
	}
}

func (s *seeds) anyUnheard() bool {
	return slices.ContainsFunc(s.list, func(seed seed) bool { return !seed.heard && !s.isOwn(&seed) })
}

func (s *seeds) isOwn(seed *seed) bool { return seed.Addr == s.own || seed.HasEndpoint(s.own) }

// includeSelf reports whether this node is one of its own seeds.
func (s *seeds) includeSelf() bool {
	for i := range s.list {
		if s.isOwn(&s.list[i]) {
			return true
		}
	}
	return slices.ContainsFunc(s.addrs, func(addr vigil.Addr) bool { return s.endpoints[addr].self })
}

// onlySelf reports whether this node has answered at every endpoint of every seed.
func (s *seeds) onlySelf() bool {
	for _, e := range s.endpoints {
		if e.node != s.port.ID {
			return false
		}
	}
	return s.allResolve()
}

// recheckAt returns when an endpoint that has answered should be asked again.
func (s *seeds) recheckAt(addr vigil.Addr) mono.Time {
	e := s.endpoints[addr]
	onlyAnAlias := e.rechecks >= maxRechecks && !e.shared && e.node != s.port.ID
	if onlyAnAlias || !s.mayBeBalancer(addr, e) {
		return mono.Never
	}
	doublings := min(bits.TrailingZeros(uint(e.rechecks+1)), maxRecheckDoublings)
	return e.answeredAt.Add(max(recheckAfter, repairIntervals*s.port.Interval) << doublings)
}

func (s *seeds) mayBeBalancer(addr vigil.Addr, e *endpoint) bool {
	switch {
	case addr == s.own, e.node == "":
		return false
	case e.shared:
		return true
	case e.node == s.port.ID:
		return true // what this node publishes may have been learnt from that very address
	}
	m := s.port.Member(e.node)
	return m.Addr != "" && !s.publishes(m, addr)
}

// recheck asks the endpoints that are due, and returns when the next one will be.
func (s *seeds) recheck(now mono.Time) (next mono.Time) {
	next = mono.Never
	for _, addr := range s.addrs {
		at := s.recheckAt(addr)
		if at > now {
			next = min(next, at)
			continue
		}
		e := s.endpoints[addr]
		e.node = "" // so it counts as missing unless it answers
		e.rechecks++
		s.links.Ask(now, addr)
	}
	return next
}

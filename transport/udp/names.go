package udp

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

const (
	refreshAfter  = 10 * time.Second // a look-up that succeeded
	retryAfter    = time.Second      // one that failed
	lookUpTimeout = 15 * time.Second // lets a stub resolver get to its third server
	forgetAfter   = 10 * time.Minute // a name's last use

	maxNames   = 1 << 15 // a name for every member, and as many seeds
	maxAnswers = 1 << 10 // for one name
	maxLookUps = 64      // at once
)

type lookUpFunc func(ctx context.Context, network, host string) ([]netip.Addr, error)

// names turns addresses into targets without blocking. Using a name is what has
// it looked up again, so an idle table needs no timer and no goroutine.
type names struct {
	lookUp lookUpFunc
	family family
	ctx    context.Context
	close  context.CancelFunc

	mu      sync.Mutex
	known   map[vigil.Addr]*name
	swept   time.Time
	waiting []*name // oldest first, so that names which hang cannot starve the rest
	workers int
}

type name struct {
	endpoint
	targets []netip.AddrPort // the last good answer, in order
	turn    int
	failure error // of the last look-up
	pending bool  // waiting, or being looked up
	due     time.Time
	used    time.Time
}

func newNames(lookUp lookUpFunc, family family) *names {
	ctx, cancel := context.WithCancel(context.Background())
	return &names{lookUp: lookUp, family: family, ctx: ctx, close: cancel}
}

// next returns the target whose turn it is, or an invalid one if there is none.
func (ns *names) next(addr vigil.Addr) (netip.AddrPort, error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	literal, n, err := ns.use(addr)
	switch {
	case n == nil:
		return literal, err
	case len(n.targets) == 0:
		return netip.AddrPort{}, n.failure
	}
	n.turn = (n.turn + 1) % len(n.targets)
	return n.targets[n.turn], nil
}

// all returns every target.
func (ns *names) all(addr vigil.Addr) ([]vigil.Addr, error) {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	literal, n, err := ns.use(addr)
	switch {
	case errors.Is(err, errTooManyNames): // passing, and no fault of this name
		return nil, nil
	case err != nil:
		return nil, err
	case n == nil:
		return []vigil.Addr{vigil.Addr(literal.String())}, nil
	}
	var addrs []vigil.Addr
	for _, target := range n.targets {
		addrs = append(addrs, vigil.Addr(target.String()))
	}
	return addrs, nil
}

var errTooManyNames = fmt.Errorf("udp: %d host names are in use: give some peers by IP address", maxNames)

// use returns the literal or the name that addr is, and has a name looked up if that is due.
func (ns *names) use(addr vigil.Addr) (netip.AddrPort, *name, error) {
	n := ns.known[addr]
	if n == nil {
		e, err := parse(addr)
		if e.host == "" {
			return e.literal, nil, err
		}
		if ns.sweep(); len(ns.known) >= maxNames {
			return netip.AddrPort{}, nil, errTooManyNames
		}
		n = &name{endpoint: e}
		ns.known[addr] = n
	}
	n.used = time.Now()
	if !n.pending && !n.used.Before(n.due) && ns.ctx.Err() == nil {
		n.pending = true
		ns.waiting = append(ns.waiting, n)
		if ns.workers < maxLookUps {
			ns.workers++
			go ns.work()
		}
	}
	return netip.AddrPort{}, n, nil
}

// sweep forgets idle names, into a new map because maps do not shrink.
func (ns *names) sweep() {
	now := time.Now()
	if now.Sub(ns.swept) < forgetAfter/10 {
		return
	}
	kept := make(map[vigil.Addr]*name)
	for addr, n := range ns.known {
		if n.pending || now.Sub(n.used) < forgetAfter {
			kept[addr] = n
		}
	}
	ns.known, ns.swept = kept, now
}

func (ns *names) work() {
	ns.mu.Lock()
	defer ns.mu.Unlock()
	for len(ns.waiting) > 0 && ns.ctx.Err() == nil {
		n := ns.waiting[0]
		ns.waiting = ns.waiting[1:]

		ns.mu.Unlock()
		targets, err := ns.ask(n.endpoint)
		ns.mu.Lock()

		n.pending, n.failure, n.due = false, err, time.Now().Add(retryAfter)
		if err == nil {
			n.targets, n.due = targets, time.Now().Add(refreshAfter)
		}
	}
	ns.waiting = nil
	ns.workers--
}

// ask sorts its answer, so that a server that shuffles cannot upset the turns.
func (ns *names) ask(e endpoint) ([]netip.AddrPort, error) {
	ctx, cancel := context.WithTimeout(ns.ctx, lookUpTimeout)
	defer cancel()
	ips, err := ns.lookUp(ctx, string(ns.family), e.host)
	if err != nil {
		return nil, fmt.Errorf("udp: %w", err)
	}
	var targets []netip.AddrPort
	for _, ip := range ips {
		if ip = ip.Unmap(); ip.IsValid() && checkUnicast(ip) == nil && ns.family.reaches(ip) {
			targets = append(targets, netip.AddrPortFrom(ip, e.port))
		}
	}
	if len(targets) == 0 {
		return nil, fmt.Errorf("udp: %s has no address that this socket can send to", e.host)
	}
	slices.SortFunc(targets, netip.AddrPort.Compare)
	targets = slices.Compact(targets)
	return slices.Clone(targets[:min(len(targets), maxAnswers)]), nil
}

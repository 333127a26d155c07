package transporttest

import (
	"bytes"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/vigil-fd/vigil"
)

// trial is one check's three transports, and its record of what was sent.
type trial struct {
	a, b, c  *endpoint
	stuck    vigil.Addr
	pass     func(time.Duration)
	patience time.Duration

	exit, pause, sever func(vigil.Addr) // any may be nil
	exited             atomic.Bool      // b's process has been ended

	mu      sync.Mutex
	bound   map[string]*endpoint // where each packet was sent
	corrupt error                // a wrong packet or a false proof, which fails any check
	stops   []func()
}

type endpoint struct {
	vigil.Transport
	addr vigil.Addr
}

func newTrial(t *testing.T, network Network, patience time.Duration) *trial {
	open := func() *endpoint {
		transport, addr := network.Open(t)
		return &endpoint{transport, addr}
	}
	tr := &trial{a: open(), b: open(), c: open(), pass: network.Pass, exit: network.Exit, pause: network.Pause, sever: network.Sever, patience: patience, bound: make(map[string]*endpoint)}
	if tr.pass == nil {
		tr.pass = time.Sleep
	}
	if network.Stuck != nil {
		tr.stuck = network.Stuck(t)
	}
	return tr
}

// packet returns bytes that only e may receive. They start with the label, as
// far as it fits, and go on through every value of a byte.
func (tr *trial) packet(e *endpoint, label string, size int) []byte {
	packet := make([]byte, size)
	for i := copy(packet, label); i < size; i++ {
		packet[i] = byte(i)
	}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.bound[string(packet)] = e
	return packet
}

// inbox is a receiver.
type inbox struct {
	owner *endpoint
	stop  func()
	from  map[string]vigil.Addr // by packet; guarded by the trial's lock
}

// listen registers an inbox, which calls react, if that is not nil, before it records a packet.
func (tr *trial) listen(e *endpoint, react func(from vigil.Addr)) (*inbox, error) {
	in := &inbox{owner: e, from: make(map[string]vigil.Addr)}
	stop, err := e.Listen(func(from vigil.Addr, packet []byte) {
		if react != nil {
			react(from)
		}
		tr.record(in, from, packet)
	})
	switch {
	case err != nil:
		return nil, fmt.Errorf("cannot listen on %q: %w", e.addr, err)
	case stop == nil:
		return nil, fmt.Errorf("no stop function came from Listen on %q", e.addr)
	}
	tr.mu.Lock()
	defer tr.mu.Unlock()
	in.stop, tr.stops = stop, append(tr.stops, stop)
	return in, nil
}

func (tr *trial) record(in *inbox, from vigil.Addr, packet []byte) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	switch e := tr.bound[string(packet)]; {
	case e == nil:
		tr.corrupt = fmt.Errorf("%q received %d bytes that nobody sent, starting %.20q", in.owner.addr, len(packet), packet)
	case e != in.owner:
		tr.corrupt = fmt.Errorf("%q received a packet for %q", in.owner.addr, e.addr)
	default:
		in.from[string(packet)] = vigil.Addr(strings.Clone(string(from)))
	}
}

func (tr *trial) source(in *inbox, packet []byte) (from vigil.Addr, arrived bool) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	from, arrived = in.from[string(packet)]
	return from, arrived
}

func (tr *trial) corruption() error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return tr.corrupt
}

func (tr *trial) stopAll() {
	for _, stop := range tr.stops {
		stop()
	}
}

// until calls try, less and less often, until it reports true or patience runs out.
func (tr *trial) until(try func() bool) bool {
	for waited, pause := time.Duration(0), time.Millisecond; !try(); pause = min(2*pause, tr.patience/100) {
		if waited += pause; waited > tr.patience || tr.corruption() != nil {
			return false
		}
		tr.pass(pause)
	}
	return true
}

// reach sends packet to an address until it is in the inbox.
func (tr *trial) reach(sender *endpoint, to vigil.Addr, in *inbox, packet []byte) error {
	var err error
	if tr.until(func() bool {
		_, arrived := tr.source(in, packet)
		if !arrived {
			err = sender.Send(to, bytes.Clone(packet))
		}
		return arrived
	}) {
		return nil
	}
	if err != nil {
		return fmt.Errorf("cannot send %d bytes to %q: %w", len(packet), to, err)
	}
	return fmt.Errorf("no packet of %d bytes that %q sent to %q arrived at %q", len(packet), sender.addr, to, in.owner.addr)
}

// greet has a new packet, named by label, reach the inbox from a.
func (tr *trial) greet(in *inbox, label string) error {
	return tr.reach(tr.a, in.owner.addr, in, tr.packet(in.owner, label, 64))
}

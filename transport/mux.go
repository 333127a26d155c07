package transport

import (
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/internal/wire"
	"github.com/vigil-fd/vigil/transport/internal/slot"
)

// Mux splits a [vigil.Transport] into channels, by putting a channel's number in
// one byte before each packet. Detectors leave room for seven such bytes. Nodes
// that talk to each other must all use a Mux, and the same numbers.
//
// A Mux needs no closing: it listens on its Transport only while one of its
// channels has a receiver. Its methods are safe for concurrent use.
type Mux struct {
	under     vigil.Transport
	receivers [math.MaxUint8 + 1]slot.Slot
	frames    sync.Pool // not a lock, since Send may be re-entered through a receiver
	unclaimed atomic.Uint64

	mu        sync.Mutex
	listeners int
	stop      func() // ends Listen on under
}

type frame [1 + wire.MaxPacket]byte

// NewMux returns a Mux over t. The caller still closes t.
func NewMux(t vigil.Transport) *Mux {
	return &Mux{under: t, frames: sync.Pool{New: func() any { return new(frame) }}}
}

// Channel returns the Transport whose packets reach the channel of the same
// number on other nodes. It is a [vigil.Resolver] if the Mux's Transport is, and
// likewise a [vigil.Watcher].
func (m *Mux) Channel(number uint8) vigil.Transport {
	c := channel{problem.Carry(problem.SourceOf(m.under)), m, number}
	resolver, resolves := m.under.(vigil.Resolver)
	watcher, watches := m.under.(vigil.Watcher)
	switch {
	case resolves && watches:
		return resolvingWatchingChannel{watchingChannel{c, watcher}, resolver}
	case resolves:
		return resolvingChannel{c, resolver}
	case watches:
		return watchingChannel{c, watcher}
	}
	return c
}

// Unclaimed counts the packets that were dropped because their channel had no
// receiver. If it keeps growing, some node numbers its channels otherwise, or has no Mux.
func (m *Mux) Unclaimed() uint64 { return m.unclaimed.Load() }

func (m *Mux) deliver(from vigil.Addr, packet []byte) {
	if len(packet) == 0 || !m.receivers[packet[0]].Deliver(from, packet[1:]) {
		m.unclaimed.Add(1)
	}
}

func (m *Mux) addListener() (err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.listeners == 0 {
		if m.stop, err = m.under.Listen(m.deliver); err != nil {
			return err
		}
	}
	m.listeners++
	return nil
}

func (m *Mux) removeListener() {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.listeners--; m.listeners == 0 {
		m.stop()
	}
}

type channel struct {
	problem.Carrier
	mux    *Mux
	number uint8
}

type resolvingChannel struct {
	channel
	vigil.Resolver
}

// watchingChannel passes Watch straight on: evidence is about a process, whatever its channels.
type watchingChannel struct {
	channel
	vigil.Watcher
}

type resolvingWatchingChannel struct {
	watchingChannel
	vigil.Resolver
}

var errNoTransport = errors.New("transport: the Mux has no Transport: pass one to NewMux")

func (c channel) Send(to vigil.Addr, packet []byte) error {
	if c.mux.under == nil {
		return errNoTransport
	}
	return c.sendBy(c.mux.under.Send, to, packet)
}

func (c watchingChannel) SendLast(to vigil.Addr, packet []byte) error {
	return c.sendBy(c.Watcher.SendLast, to, packet)
}

// SendOnNewConn is that of packages tcp and dual. Over any other Transport it is Send.
func (c watchingChannel) SendOnNewConn(to vigil.Addr, packet []byte) error {
	under, ok := c.mux.under.(interface {
		SendOnNewConn(vigil.Addr, []byte) error
	})
	if !ok {
		return c.Send(to, packet)
	}
	return c.sendBy(under.SendOnNewConn, to, packet)
}

func (c channel) sendBy(send func(vigil.Addr, []byte) error, to vigil.Addr, packet []byte) error {
	f := c.mux.frames.Get().(*frame)
	defer c.mux.frames.Put(f)
	f[0] = c.number
	return send(to, append(f[:1], packet...))
}

func (c channel) Listen(deliver func(from vigil.Addr, packet []byte)) (stop func(), err error) {
	if c.mux.under == nil {
		return nil, errNoTransport
	}
	vacate, err := c.mux.receivers[c.number].Listen(deliver)
	if err != nil {
		return nil, fmt.Errorf("transport: channel %d: %w", c.number, err)
	}
	if err := c.mux.addListener(); err != nil {
		vacate()
		return nil, err
	}
	return sync.OnceFunc(func() {
		vacate()
		c.mux.removeListener()
	}), nil
}

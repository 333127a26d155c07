package transporttest

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestTheSimulatorConforms(t *testing.T) {
	for name, channel := range map[string]vigiltest.Channel{
		"LAN":     vigiltest.LAN(),
		"hostile": {Jitter: 50 * time.Millisecond, Loss: 0.4, Duplicate: 1},
	} {
		t.Run(name, func(t *testing.T) {
			network, hosts := vigiltest.NewNetwork(1), 0
			network.SetChannel(channel)
			Run(t, Network{Pass: network.Run, Open: func(*testing.T) (vigil.Transport, vigil.Addr) {
				hosts++
				host := network.Host(vigil.ID(fmt.Sprint("host", hosts)))
				return host, host.Addr()
			}})
		})
	}
}

type flaw string

// flawed is a network in memory that is right but for one flaw.
type flawed struct {
	flaw flaw
	end  <-chan struct{} // frees whatever is blocked

	mu     sync.Mutex
	hosts  map[vigil.Addr]*flawedHost
	queued []func()
}

type flawedHost struct {
	*flawed
	addr    vigil.Addr
	deliver *func(vigil.Addr, []byte)
	busy    int // calls of deliver
	sending int
}

func (n *flawed) open(*testing.T) (vigil.Transport, vigil.Addr) {
	h := &flawedHost{flawed: n, addr: vigil.Addr(fmt.Sprint("host", len(n.hosts)))}
	n.hosts[h.addr] = h
	return h, h.addr
}

func (n *flawed) pass(time.Duration) {
	n.mu.Lock()
	queued := n.queued
	n.queued = nil
	n.mu.Unlock()
	for _, deliver := range queued {
		deliver()
	}
}

// hang blocks for the rest of the test, if the network has the flaw and the condition holds. The lock is held.
func (n *flawed) hang(f flaw, condition bool) {
	if n.flaw == f && condition {
		n.mu.Unlock()
		<-n.end
		n.mu.Lock()
	}
}

func (h *flawedHost) Send(to vigil.Addr, packet []byte) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	peer := h.hosts[to]
	h.hang("waits for a stuck peer", to == "stuck")
	h.hang("waits for a receiver", peer != nil && peer.deliver == nil)
	h.hang("delivers under Send's lock", h.busy > 0)
	if peer == nil && h.flaw != "panics on a bad address" {
		return errors.New("no such host")
	}
	from, to, sent := h.addr, peer.addr, bytes.Clone(packet)
	switch h.flaw {
	case "keeps the packet":
		sent = packet
	case "appends to the packet":
		_ = append(packet, '\n')
	case "cuts long packets":
		sent = sent[:min(len(sent), 1024)]
	case "refuses long packets":
		if len(sent) > 1024 {
			return errors.New("too long")
		}
	case "treats packets as text":
		sent = bytes.ToValidUTF8(sent, []byte("?"))
	case "reports a passing port":
		from += ":54321"
	case "shares a buffer between senders":
		h.sending++
		h.mu.Unlock()
		time.Sleep(time.Microsecond)
		h.mu.Lock()
		if h.sending--; h.sending > 0 {
			clear(sent)
		}
	}
	for _, peer := range h.hosts {
		if peer.addr == to || h.flaw == "broadcasts" {
			h.queued = append(h.queued, func() { peer.receive(from, sent) })
		}
	}
	return nil
}

func (h *flawedHost) receive(from vigil.Addr, packet []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if deliver := h.deliver; deliver != nil {
		h.busy++
		h.mu.Unlock()
		(*deliver)(from, packet)
		h.mu.Lock()
		h.busy--
	}
}

func (h *flawedHost) Listen(deliver func(vigil.Addr, []byte)) (func(), error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.deliver != nil && h.flaw != "lets a second Listen take over" {
		return nil, errors.New("taken")
	}
	h.deliver = &deliver
	return func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.hang("has stop wait for deliver", h.busy > 0)
		if h.deliver == &deliver && h.flaw != "ignores stop" || h.flaw == "lets a stale stop end a later Listen" {
			h.deliver = nil
		}
	}, nil
}

func (h *flawedHost) Resolve(addr vigil.Addr) ([]vigil.Addr, error) {
	switch h.flaw {
	case "never resolves":
		return nil, nil
	case "resolves to no fixed spelling":
		return []vigil.Addr{addr + "."}, nil
	}
	return []vigil.Addr{addr}, nil
}

func runFlawed(t *testing.T, f flaw, c check, patience time.Duration) error {
	n := &flawed{flaw: f, end: t.Context().Done(), hosts: make(map[vigil.Addr]*flawedHost)}
	return c.run(t, Network{Open: n.open, Pass: n.pass, Stuck: func(*testing.T) vigil.Addr { return "stuck" }}, patience)
}

func TestBrokenTransportsAreCaught(t *testing.T) {
	const blocked = "did not return"
	cases := map[flaw]struct{ check, message string }{
		"cuts long packets":                    {"packets arrive whole", "1024 bytes that nobody sent"},
		"refuses long packets":                 {"packets arrive whole", "too long"},
		"treats packets as text":               {"packets arrive whole", "that nobody sent"},
		"broadcasts":                           {"packets reach only their addressee", "received a packet for"},
		"reports a passing port":               {"an answer reaches the sender", ":54321"},
		"keeps the packet":                     {"Send neither keeps nor changes the packet", "that nobody sent"},
		"appends to the packet":                {"Send neither keeps nor changes the packet", "was changed"},
		"shares a buffer between senders":      {"Send is safe for concurrent use", "that nobody sent"},
		"panics on a bad address":              {"Send survives a bad address", "panic"},
		"waits for a receiver":                 {"a deaf or stuck peer delays no other", blocked},
		"waits for a stuck peer":               {"a deaf or stuck peer delays no other", blocked},
		"delivers under Send's lock":           {"a receiver may send", blocked},
		"has stop wait for deliver":            {"a receiver may stop", blocked},
		"ignores stop":                         {"stop ends its own Listen and no other", "after stop returned"},
		"lets a stale stop end a later Listen": {"stop ends its own Listen and no other", "the first stop again"},
		"lets a second Listen take over":       {"a second Listen displaces no receiver", "after a second Listen"},
		"never resolves":                       {"Resolve gives addresses that work", "never resolved"},
		"resolves to no fixed spelling":        {"Resolve gives addresses that work", "not canonical"},
	}
	unproven := slices.Clone(checks)
	for f, want := range cases {
		named := func(c check) bool { return c.name == want.check }
		unproven = slices.DeleteFunc(unproven, named)
		t.Run(string(f), func(t *testing.T) {
			c := checks[slices.IndexFunc(checks, named)]
			require.NoError(t, runFlawed(t, "none", c, 10*time.Second))
			patience := 10 * time.Second // virtual, unless the transport blocks
			if want.message == blocked {
				patience = 50 * time.Millisecond
			}
			assert.ErrorContains(t, runFlawed(t, f, c, patience), want.message)
		})
	}
	assert.Empty(t, unproven, "every check catches something")
}

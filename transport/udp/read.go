package udp

import (
	"errors"
	"net"
	"net/netip"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/internal/slot"
)

// A failed read mostly stands for one ICMP message, with good packets behind it.
// So the reader goes straight on, and pauses only after a run of failures.
const (
	failuresPerPause = 32
	failurePause     = 5 * time.Millisecond
)

// read delivers packets until the socket is closed. No other error ends it.
func read(readFrom func([]byte) (int, netip.AddrPort, error), receiver *slot.Slot) {
	var sources sources
	// An overlong datagram is cut to a length that no detector accepts, and counted there.
	buffer := make([]byte, maxPacket+1)
	for failures := 0; ; {
		n, from, err := readFrom(buffer)
		switch {
		case err == nil:
			failures = 0
			receiver.Deliver(sources.addr(from, time.Now()), buffer[:n:n])
		case errors.Is(err, net.ErrClosed):
			return
		case isOverlong(err): // a flood of these must not slow the reader
			failures = 0
		default:
			if failures++; failures == failuresPerPause {
				failures = 0
				time.Sleep(failurePause)
			}
		}
	}
}

const (
	maxSources = 1 << 14 // in a generation: as many as there may be members
	generation = time.Minute
)

// sources remembers how senders' addresses are spelt, so that only a sender's
// first packet allocates. One that is silent for a whole generation is forgotten.
// Forged sources only make the generations short.
type sources struct {
	young, old map[netip.AddrPort]vigil.Addr
	born       time.Time
}

func (s *sources) addr(from netip.AddrPort, now time.Time) vigil.Addr {
	addr, ok := s.young[from]
	if now.Sub(s.born) >= generation || !ok && len(s.young) >= maxSources {
		s.young, s.old, s.born = make(map[netip.AddrPort]vigil.Addr), s.young, now
	} else if ok {
		return addr
	}
	if addr, ok = s.old[from]; !ok {
		addr = vigil.Addr(unmap(from).String())
	}
	s.young[from] = addr
	return addr
}

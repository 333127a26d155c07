package vigiltest

import (
	"fmt"
	"slices"
	"time"

	"github.com/vigil-fd/vigil"
)

// Publish makes name stand for every machine on which a node listens, as a headless
// Service of Kubernetes stands for its pods. A node that starts or ends from now on
// enters or leaves the name lag later. Use the name as a seed, or as a peer's address.
// A packet that is sent to the name itself goes to each of its machines in turn.
func (n *Network) Publish(name vigil.Addr, lag time.Duration) {
	n.change(mark{text: fmt.Sprintf("%s stands for every node, %v late", name, lag)}, func() {
		published := &hostName{name: name, lag: lag}
		for _, m := range n.machines {
			published.set(m, m.listening())
		}
		n.names = slices.DeleteFunc(n.names, func(old *hostName) bool { return old.name == name })
		n.names = append(n.names, published)
	})
}

// hostName is a name that [Network.Publish] has made.
type hostName struct {
	name  vigil.Addr
	lag   time.Duration
	addrs []vigil.Addr // sorted
	turn  int          // counts the packets that were sent to the name
}

func (h *hostName) set(m *machine, listed bool) {
	addr := vigil.Addr(m.id)
	switch i, found := slices.BinarySearch(h.addrs, addr); {
	case listed && !found:
		h.addrs = slices.Insert(h.addrs, i, addr)
	case found && !listed:
		h.addrs = slices.Delete(h.addrs, i, i+1)
	}
}

// next returns the address whose turn it is, or "" if the name stands for none.
func (h *hostName) next() vigil.Addr {
	if len(h.addrs) == 0 {
		return ""
	}
	h.turn++
	return h.addrs[h.turn%len(h.addrs)]
}

// hostName returns the published name that addr is, or nil. The lock is held.
func (n *Network) hostName(addr vigil.Addr) *hostName {
	for _, h := range n.names {
		if h.name == addr {
			return h
		}
	}
	return nil
}

// republish has each name learn, after its lag, whether a node listens on m now. The lock is held.
func (n *Network) republish(m *machine) {
	listed := m.listening()
	for _, h := range n.names {
		n.schedule(&task{index: -1, call: func() {
			n.mu.Lock()
			defer n.mu.Unlock()
			h.set(m, listed)
		}}, n.after(h.lag))
	}
}

// Resolve implements [vigil.Resolver]. An address that is no published name stands for itself.
func (h *Host) Resolve(addr vigil.Addr) ([]vigil.Addr, error) {
	h.net.mu.Lock()
	defer h.net.mu.Unlock()
	if name := h.net.hostName(addr); name != nil {
		return slices.Clone(name.addrs), nil
	}
	return []vigil.Addr{addr}, nil
}

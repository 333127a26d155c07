package vigiltest

import "github.com/vigil-fd/vigil"

// SendOnNewConn is that of package dual: a balancer places the packet afresh, and keeps the caller's flow as it was.
func (h watchingHost) SendOnNewConn(to vigil.Addr, packet []byte) error {
	n := h.net
	return h.sendVia(func(from *machine, to vigil.Addr) (*machine, vigil.Addr) {
		for _, b := range n.balancers {
			if b.addr == to {
				blank := *b
				blank.flows = make(map[*machine]*flow)
				return n.forward(&blank, from)
			}
		}
		return n.translate(from, to)
	}, to, packet)
}

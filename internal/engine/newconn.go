package engine

import "github.com/vigil-fd/vigil"

// newConnSender is a Transport that has connections, as tcp and dual do.
type newConnSender interface {
	SendOnNewConn(to vigil.Addr, packet []byte) error
}

// CanSendOnNewConn reports whether the Transport can send a packet on a connection of its own.
func (p *Port) CanSendOnNewConn() bool {
	_, ok := p.config.Transport.(newConnSender)
	return ok
}

// SendOnNewConn is Send on a connection that is opened for this packet, which a load balancer places afresh.
func (p *Port) SendOnNewConn(to vigil.Addr, body []byte) {
	queued := len(p.outbox.packets)
	p.Send(to, body)
	if len(p.outbox.packets) > queued {
		p.outbox.packets[queued].via, _ = p.config.Transport.(newConnSender)
	}
}

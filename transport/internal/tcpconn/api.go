package tcpconn

import (
	"fmt"
	"net"

	"github.com/vigil-fd/vigil"
)

// This file has the methods that packages tcp and dual pass on.

// Send implements [vigil.Transport].
func (t *Transport) Send(to vigil.Addr, packet []byte) error {
	endpoint, err := t.endpoint(to, packet)
	switch {
	case !endpoint.IsValid():
		return t.wrap(err)
	case t.config.Datagrams != nil:
		return t.wrap(t.config.Datagrams.Send(endpoint, packet))
	}
	return t.wrap(t.SendTo(endpoint, packet, false))
}

// SendLast implements [vigil.Watcher].
func (t *Transport) SendLast(to vigil.Addr, packet []byte) error {
	t.sendToWatchers(to, packet)
	return t.Send(to, packet)
}

// Listen implements [vigil.Transport].
func (t *Transport) Listen(deliver func(from vigil.Addr, packet []byte)) (stop func(), err error) {
	if t.isClosed() {
		return nil, t.wrap(net.ErrClosed)
	}
	if stop, err = t.receiver.Listen(deliver); err != nil {
		return nil, t.wrap(fmt.Errorf("%s: %w", t.Addr(), err))
	}
	return stop, nil
}

// Deliver passes a packet that came by UDP to the receiver.
func (t *Transport) Deliver(from vigil.Addr, packet []byte) { t.receiver.Deliver(from, packet) }

// deliver passes on a packet that came by TCP.
func (t *Transport) deliver(from address, k kind, packet []byte) {
	if k == kindFallback && t.config.Datagrams != nil {
		t.config.Datagrams.FallbackRequested(from.endpoint)
	}
	t.receiver.Deliver(from.text, packet)
}

// Resolve implements [vigil.Resolver].
func (t *Transport) Resolve(addr vigil.Addr) ([]vigil.Addr, error) {
	addrs, err := t.names.All(addr)
	return addrs, t.wrap(err)
}

// Watch implements [vigil.Watcher].
func (t *Transport) Watch(peer vigil.Addr, report func(vigil.Evidence)) (vigil.Watch, error) {
	watch, err := t.startWatch(peer, report)
	return watch, t.wrap(err)
}

func (t *Transport) wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", t.config.Name, err)
}

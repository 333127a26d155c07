package tcpconn

import (
	"context"
	"net/netip"
	"slices"

	"github.com/vigil-fd/vigil"
)

// maxSingleUse bounds the connections of SendOnNewConn that are open at once. Further packets are dropped.
const maxSingleUse = 4

// SendOnNewConn sends a packet on a connection that is opened for it, in the background. A failure to
// connect loses the packet, and says nothing about the connections that carry the others.
func (t *Transport) SendOnNewConn(to vigil.Addr, packet []byte) error {
	endpoint, err := t.endpoint(to, packet)
	if !endpoint.IsValid() {
		return t.wrap(err)
	}
	if t.singleUse.Add(1) > maxSingleUse {
		t.singleUse.Add(-1)
		return nil
	}
	go t.sendAndHangUp(endpoint, slices.Clone(packet))
	return nil
}

func (t *Transport) sendAndHangUp(to netip.AddrPort, packet []byte) {
	defer t.singleUse.Add(-1)
	ctx, cancel := context.WithTimeout(t.ctx, dialTimeout+handshakeTimeout)
	defer cancel()
	c, err := t.connect(ctx, to, 0)
	if err != nil {
		return
	}
	defer c.close()
	defer context.AfterFunc(ctx, c.close)()

	// The answer to the ping shows that the packet has been read. Closing sooner might reset the connection, and discard it.
	_ = c.send(kindPacket, packet) // if it fails, so will the read
	c.ping()
	c.serve(func(k kind, _ []byte) {
		if k == kindPong {
			cancel()
		}
	})
}

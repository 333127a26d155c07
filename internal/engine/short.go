package engine

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// ShortOpener finds the session of a short packet, and returns the body that the packet stands
// for, which is valid until the next call. It fails as wire.Session.Open does, or with wire.ErrNoSession.
type ShortOpener func(now mono.Time, packet *wire.Short) (body []byte, err error)

// AcceptShort lets a machine that keeps sessions receive short packets. Their bodies reach
// Machine.Receive like any other, once open has authenticated them.
func (p *Port) AcceptShort(open ShortOpener) { p.openShort = open }

// NewSession returns the keys of a session with the given nonces, or nil if packets are plain.
func (p *Port) NewSession(nonce, peerNonce uint64) *wire.Session {
	return p.envelope.NewSession(nonce, peerNonce)
}

// SendShort queues a short packet.
func (p *Port) SendShort(to vigil.Addr, s *wire.Session, connID uint32, text wire.ShortText, stamps wire.Stamps) {
	p.queue(to, s.Seal(p.outbox.bytes, connID, text, stamps))
}

// open checks or decrypts a packet of any format.
func (p *Port) open(now mono.Time, packet []byte) (body []byte, err error) {
	if short := wire.AsShort(packet); short != nil && p.openShort != nil {
		return p.openShort(now, short)
	}
	return p.envelope.Open(packet)
}

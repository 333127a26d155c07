package link

import (
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// With keys, a compact heartbeat travels as a short packet of package wire, under keys of its
// session. The usual envelope would add 49 bytes to its 11. Nor would that be safe: the timestamps
// wrap, so a recorded heartbeat would pass for new every 18 minutes. A short packet authenticates
// the whole timestamps, so receiveCompact's test for a newer one also refuses every replay.

// shortText returns all of the heartbeat but its connection ID, which travels in the clear.
func (p *compactHeartbeat) shortText() wire.ShortText {
	var buf [compactSize]byte
	body := p.append(buf[:0])
	text := wire.ShortText{body[0]}
	copy(text[1:], body[compactTimestampsAt:])
	return text
}

// compactFromShort is the reverse of shortText.
func compactFromShort(id connID, text wire.ShortText) compactHeartbeat {
	var body [compactSize]byte
	body[0] = text[0]
	copy(body[compactTimestampsAt:], text[1:])
	p, _ := parseCompact(body[:]) // every body of this size is well formed
	p.connID = id
	return p
}

// stampsOf returns the bits of two timestamps that the receiver of a compact heartbeat can restore.
func stampsOf(sent, echo timestamp) wire.Stamps {
	return wire.Stamps{Sent: uint64(sent >> shortTimestampShift), Echo: uint64(echo >> shortTimestampShift)}
}

// openShort is the Set's engine.ShortOpener.
//
// A packet of an unknown session draws no reset, because it cannot be authenticated. Anybody could
// otherwise obtain a valid reset for a connection ID that they had seen, and end that link with it.
// The sender will miss a heartbeat and send a probe, which does draw one.
func (s *Set) openShort(now mono.Time, packet *wire.Short) ([]byte, error) {
	id := connID(packet.ConnID())
	l := s.index.byConnID[id]
	if l == nil {
		return nil, wire.ErrNoSession
	}
	text, err := l.session.keys.Open(packet, func(text wire.ShortText) wire.Stamps {
		p := compactFromShort(id, text)
		return stampsOf(l.expand(now, &p))
	})
	if err != nil {
		return nil, err
	}
	p := compactFromShort(id, text)
	return p.append(s.opened[:0]), nil
}

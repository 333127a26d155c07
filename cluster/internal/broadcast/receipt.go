package broadcast

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// A node's last messages may be lost with its links, and then no neighbour has anything to offer. So a
// node that leaves tells every member directly where its log ends. Each can then confirm that it
// has all of it, or else knows that it has missed some.

// Receipt returns the end of this node's log, or nothing if it has sent no message lately.
func (b *Broadcaster) Receipt() []byte {
	if len(b.own.backlog) == 0 {
		return nil
	}
	return appendPosition(nil, b.own, b.own.next())
}

// Confirms takes another node's Receipt, and reports whether this node has reached the end of that log.
func (b *Broadcaster) Confirms(now mono.Time, receipt []byte) bool {
	r := wire.NewReader(receipt)
	s, end := b.readPosition(now, &r)
	if s == nil || s == b.own || end <= s.next() {
		return true
	}
	if end > s.announced.first {
		s.announced = offer{first: end, lastDropped: now}
	}
	b.openGap(now, s)
	return false
}

func (b *Broadcaster) senderIsTrusted(s *senderLog) bool {
	return b.senderIsMember(s) && b.port.Member(s.sender).Status == vigil.Trusted
}

package link

import (
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// maxPending bounds the pending handshakes that are remembered. They only speed a handshake
// up, so all are forgotten when there are more.
const maxPending = 256

// pendingHandshake is what this node must return to a peer to prove that it heard its hello.
// The zero value proves nothing.
type pendingHandshake struct {
	cookie uint64
	seenAs vigil.Addr // where the peer reached this node
	heard  received

	since  mono.Time // the first hello of the present run of them
	hellos int
}

// cookieIssuer makes and checks cookies, and remembers the hellos of unverified peers.
//
// Invariant: neither map has more than maxPending entries.
type cookieIssuer struct {
	secret  [16]byte
	pending map[vigil.Addr]pendingHandshake
	asked   map[vigil.Addr]bool // the last hello to these addresses was only a question
}

func newCookieIssuer(random *rand.Rand) cookieIssuer {
	var c cookieIssuer
	binary.BigEndian.PutUint64(c.secret[:], random.Uint64())
	binary.BigEndian.PutUint64(c.secret[8:], random.Uint64())
	return c
}

// cookie returns a number that only somebody who receives at addr can learn.
func (c *cookieIssuer) cookie(addr vigil.Addr) uint64 {
	var buf [len(c.secret) + wire.MaxAddr]byte
	input := append(buf[:0], c.secret[:]...)
	sum := sha256.Sum256(append(input, addr...))
	return binary.BigEndian.Uint64(sum[:])
}

// verifies reports whether the sender of h has proved that it hears this node at h.dialled.
func (c *cookieIssuer) verifies(h *hello) bool {
	return h.dialled != "" && h.proof == c.cookie(h.dialled)
}

// remember keeps a pending handshake, so that this node's own hellos to addr answer it too.
// Two nodes that dial each other then make progress even if every reply is lost.
func (c *cookieIssuer) remember(addr vigil.Addr, p pendingHandshake) {
	if c.pending == nil || len(c.pending) >= maxPending {
		c.pending = make(map[vigil.Addr]pendingHandshake)
	}
	c.pending[addr] = p
}

func (c *cookieIssuer) forget(addr vigil.Addr) {
	delete(c.pending, addr)
	if len(c.pending) == 0 {
		c.pending = nil // an empty map keeps its memory
	}
}

func (c *cookieIssuer) expectAnswer(addr vigil.Addr) {
	if c.asked == nil || len(c.asked) >= maxPending {
		c.asked = make(map[vigil.Addr]bool)
	}
	c.asked[addr] = true
}

// takeQuestion reports whether a question to addr was open, and closes it.
func (c *cookieIssuer) takeQuestion(addr vigil.Addr) bool {
	asked := c.asked[addr]
	delete(c.asked, addr)
	return asked
}

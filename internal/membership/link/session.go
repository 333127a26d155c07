package link

import (
	"math/rand/v2"

	"github.com/vigil-fd/vigil/internal/wire"
)

// connID names a session in every packet but a hello. The two directions differ in the last
// bit, so a packet that is reflected to its sender matches nothing.
type connID uint32

// newConnID returns the ID on which the end with the nonce mine receives.
func newConnID(mine, theirs uint64) connID {
	id := connID((mine ^ theirs) >> 32 &^ 1)
	if mine > theirs {
		id |= 1
	}
	return id
}

// reverse returns the ID of the other direction.
func (id connID) reverse() connID { return id ^ 1 }

// session is what the two ends of a link have agreed on in a handshake. Each end picks a
// nonce, and picks a new one whenever it has lost the state of the streams. The other end
// then starts its streams afresh too, and packets of the old session match no connection ID.
//
// Invariants: nonce is never 0. Once started, nonce != peerNonce, and connID and keys follow from the two.
type session struct {
	nonce, peerNonce uint64
	connID           connID // in the neighbour's packets
	confirmed        bool   // each end knows both nonces, so hellos can stop
	peerCookie       uint64 // to be returned in this end's hellos

	keys *wire.Session // for short packets; nil if packets are plain
}

func newNonce(random *rand.Rand) uint64 { return max(random.Uint64(), 1) }

// started reports whether the neighbour's nonce is known, so that there is a connection ID.
func (s *session) started() bool { return s.peerNonce != 0 }

// start takes the neighbour's nonce. It changes this end's nonce for as long as the two
// give a connection ID that is taken.
func (s *session) start(peerNonce uint64, random *rand.Rand, taken func(connID) bool) {
	s.peerNonce = peerNonce
	for s.nonce == peerNonce || taken(newConnID(s.nonce, peerNonce)) {
		s.nonce = newNonce(random)
	}
	s.connID = newConnID(s.nonce, peerNonce)
}

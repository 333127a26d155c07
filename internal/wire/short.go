package wire

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"hash"

	"github.com/vigil-fd/vigil/internal/keys"
)

// A short packet carries a heartbeat between two nodes that have agreed on a session:
//
//	0x82 | first byte of the key's name | connection ID | tag | text, under AES-256-CTR
//
// It has no nonce. The tag is an HMAC-SHA-256 of the header, the Stamps and the text, and it is
// also the cipher's IV. A counter as nonce, as GCM would need, repeats on a machine that is cloned
// or restored from a snapshot. Such a synthetic IV then shows only that two packets are equal.
const (
	shortV1 = 0x82

	shortTagSize = 12

	shortHintAt   = 1
	shortConnIDAt = shortHintAt + 1
	shortTagAt    = shortConnIDAt + 4
	shortTextAt   = shortTagAt + shortTagSize
	shortSize     = shortTextAt + len(ShortText{})

	// sessionLabel is part of the wire format: another label would give other keys.
	sessionLabel   = "vigil short 1"
	sessionKeySize = 32
)

// ErrNoSession is why a short packet is refused by a node that has no session with its connection ID.
var ErrNoSession = errors.New("of an unknown session")

// ShortText is the secret part of a short packet.
type ShortText [7]byte

// Stamps are the two timestamps of which a ShortText has only the low bits. They are authenticated
// in full, but not sent. So a packet that is replayed when those bits have wrapped does not open.
type Stamps struct{ Sent, Echo uint64 }

// Short is a short packet that has not been authenticated.
type Short [shortSize]byte

// AsShort returns packet as a Short, or nil if it is not one.
func AsShort(packet []byte) *Short {
	if len(packet) != shortSize || packet[0] != shortV1 {
		return nil
	}
	return (*Short)(packet)
}

// ConnID returns the connection ID, by which the receiver finds the Session.
func (p *Short) ConnID() uint32 { return binary.BigEndian.Uint32(p[shortConnIDAt:]) }

// Session seals and opens the short packets of one link. It is not safe for concurrent use.
//
// Invariant: sealer was derived from (*held)[0], and openers[i] from (*held)[i]. Each is nil until it is needed.
type Session struct {
	envelope         *Envelope
	nonce, peerNonce uint64

	held    *[]keys.Key
	sealer  *shortCipher
	openers [keys.Max]*shortCipher
}

// NewSession returns this node's end of the session with the given nonces, which must
// differ. It returns nil if packets are plain.
func (e *Envelope) NewSession(nonce, peerNonce uint64) *Session {
	if e.ring == nil {
		return nil
	}
	return &Session{envelope: e, nonce: nonce, peerNonce: peerNonce}
}

// keys returns the ring's present keys. When the ring has changed, it forgets all that was
// derived from it, so a key that has been removed opens nothing more.
func (s *Session) keys() []keys.Key {
	if held := s.envelope.ring.Held(); held != s.held {
		s.held, s.sealer, s.openers = held, nil, [keys.Max]*shortCipher{}
	}
	return *s.held
}

// Seal appends a short packet to dst.
func (s *Session) Seal(dst []byte, connID uint32, text ShortText, stamps Stamps) []byte {
	key := &s.keys()[0]
	if s.sealer == nil {
		var err error
		if s.sealer, err = s.derive(key, s.nonce, s.peerNonce); err != nil {
			return dst // an empty packet, which its receiver reports as damaged
		}
	}
	p := Short{shortV1, key.Name[0]}
	binary.BigEndian.PutUint32(p[shortConnIDAt:], connID)
	copy(p[shortTagAt:], s.sealer.tag(&p, text, stamps))
	encrypted := s.sealer.crypt(&p, text)
	copy(p[shortTextAt:], encrypted[:])
	return append(dst, p[:]...)
}

// Open returns the text of a short packet. expand gives the Stamps that a text stands for
// if it is recent. Its argument is not authentic yet, so it must change nothing.
//
// A Session keeps no record of what it has opened. To refuse a replay, the caller must take
// only a packet whose Stamps.Sent is above that of every earlier one.
func (s *Session) Open(p *Short, expand func(ShortText) Stamps) (ShortText, error) {
	// One byte of a name is sent, so two keys may share it. Each of those is tried.
	refusal := ErrKey
	held := s.keys()
	for i := range held {
		if held[i].Name[0] != p[shortHintAt] {
			continue
		}
		if s.openers[i] == nil {
			var err error
			if s.openers[i], err = s.derive(&held[i], s.peerNonce, s.nonce); err != nil {
				return ShortText{}, err
			}
		}
		text := s.openers[i].crypt(p, ShortText(p[shortTextAt:]))
		if hmac.Equal(s.openers[i].tag(p, text, expand(text)), p[shortTagAt:shortTextAt]) {
			return text, nil
		}
		refusal = ErrDamaged
	}
	return ShortText{}, refusal
}

// derive returns the cipher for one direction of the session. The order of the nonces
// gives each direction its own keys, so a packet that is reflected to its sender does not open.
func (s *Session) derive(key *keys.Key, senderNonce, receiverNonce uint64) (*shortCipher, error) {
	info := append([]byte(sessionLabel), s.envelope.clusterHash[:]...)
	info = binary.BigEndian.AppendUint64(info, senderNonce)
	info = binary.BigEndian.AppendUint64(info, receiverNonce)
	derived, err := hkdf.Expand(sha256.New, key.Sessions[:], string(info), 2*sessionKeySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(derived[sessionKeySize:])
	if err != nil {
		return nil, err
	}
	return &shortCipher{mac: hmac.New(sha256.New, derived[:sessionKeySize]), block: block}, nil
}

// shortCipher holds the two keys for one direction of a session.
type shortCipher struct {
	mac   hash.Hash
	block cipher.Block
	// scratch is here because a local buffer that is passed to an interface would be allocated.
	scratch [sha256.Size]byte
}

// tag returns the tag for the header of p. It is valid until the next call of tag or crypt.
func (c *shortCipher) tag(p *Short, text ShortText, stamps Stamps) []byte {
	input := append(c.scratch[:0], p[:shortTagAt]...)
	input = binary.BigEndian.AppendUint64(input, stamps.Sent)
	input = binary.BigEndian.AppendUint64(input, stamps.Echo)
	input = append(input, text[:]...)
	c.mac.Reset()
	c.mac.Write(input)
	return c.mac.Sum(c.scratch[:0])[:shortTagSize]
}

// crypt encrypts or decrypts text in CTR mode, with the tag of p and four zero bytes as the IV.
// A text needs only the first block of the key stream, and cipher.NewCTR would allocate.
func (c *shortCipher) crypt(p *Short, text ShortText) ShortText {
	stream := c.scratch[:aes.BlockSize]
	clear(stream)
	copy(stream, p[shortTagAt:shortTextAt])
	c.block.Encrypt(stream, stream)
	subtle.XORBytes(text[:], text[:], stream)
	return text
}

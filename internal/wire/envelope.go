// Package wire turns a detector's messages into packets and back: the envelope
// that every packet shares, and the fields inside. docs/formats.md has the layout.
package wire

import (
	"crypto/cipher"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"hash/crc32"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/vigil-fd/vigil/internal/keys"
)

// Limits that packets rely on.
const (
	MaxPacket = 1200
	// MaxBody leaves room for the seal, and a few bytes for a Mux.
	MaxBody    = MaxPacket - sealHeader - chacha20poly1305.Overhead - 7
	MaxID      = 255
	MaxAddr    = 255
	MaxMeta    = 512
	MaxMembers = 16384
)

const (
	plainV1  = 0x01
	sealedV1 = 0x81

	checksumSize = 4
	nonceAt      = 1 + 4 + 4 // after the version, the cluster's tag and the key's name
	sealHeader   = nonceAt + chacha20poly1305.NonceSizeX
)

// Why Open refuses a packet.
var (
	ErrDamaged = errors.New("damaged")
	ErrForeign = errors.New("of another cluster or detector")
	ErrVersion = errors.New("of an unknown format version")
	ErrKey     = errors.New("sealed with a key that this node lacks")
	ErrPlain   = errors.New("not sealed")
)

// Envelope wraps and opens one detector's packets. It is not safe for concurrent use.
type Envelope struct {
	realm [sha256.Size]byte // hash of the protocol and the cluster's name
	tag   uint32
	crc   *crc32.Table

	ring    *keys.Ring
	held    *[]keys.Key // what ciphers was made from
	ciphers []cipher.AEAD
	opened  []byte
}

// NewEnvelope returns an Envelope that seals with ring, or uses a checksum if
// ring is nil. A ring must hold a key.
func NewEnvelope(protocol, cluster string, ring *keys.Ring) *Envelope {
	e := &Envelope{
		realm: sha256.Sum256([]byte(protocol + "\x00" + cluster)),
		crc:   crc32.MakeTable(crc32.Castagnoli),
		ring:  ring,
	}
	e.tag = tagOf(binary.BigEndian.Uint32(e.realm[:]))
	return e
}

// tagOf replaces the last byte of a hash by a check on the other three. A plain
// packet's checksum is XORed with its cluster's tag, so a mismatch that leaves a
// well-formed tag shows a foreign packet rather than a damaged one, at no cost in bytes.
func tagOf(hash uint32) uint32 {
	return hash&^0xff | (hash>>8+1)*0x9e3779b1>>24
}

// Wrap appends the packet for body to dst.
func (e *Envelope) Wrap(dst, body []byte) []byte {
	start := len(dst)
	if e.ring == nil {
		dst = append(append(dst, plainV1), body...)
		return binary.BigEndian.AppendUint32(dst, crc32.Checksum(dst[start:], e.crc)^e.tag)
	}
	held := e.keys()
	dst = binary.BigEndian.AppendUint32(append(dst, sealedV1), e.tag)
	dst = append(dst, held[0].Name[:]...)
	// 192 random bits never repeat, through restarts and cloned machines alike.
	dst = append(dst, make([]byte, chacha20poly1305.NonceSizeX)...)
	nonce := dst[start+nonceAt:]
	_, _ = rand.Read(nonce) // documented never to fail
	return e.ciphers[0].Seal(dst, nonce, body, e.realm[:])
}

// Open returns the body of packet, which is valid until the next call.
func (e *Envelope) Open(packet []byte) ([]byte, error) {
	switch {
	case len(packet) <= checksumSize || len(packet) > MaxPacket:
		return nil, ErrDamaged
	case packet[0] == plainV1:
		return e.check(packet)
	case packet[0] == sealedV1:
		return e.unseal(packet)
	}
	return nil, ErrVersion
}

func (e *Envelope) check(packet []byte) ([]byte, error) {
	end := len(packet) - checksumSize
	switch tag := crc32.Checksum(packet[:end], e.crc) ^ binary.BigEndian.Uint32(packet[end:]); {
	case tag != tagOf(tag):
		return nil, ErrDamaged
	case tag != e.tag:
		return nil, ErrForeign
	case e.ring != nil:
		return nil, ErrPlain
	default:
		return packet[1:end], nil
	}
}

func (e *Envelope) unseal(packet []byte) ([]byte, error) {
	if len(packet) < sealHeader+chacha20poly1305.Overhead {
		return nil, ErrDamaged
	}
	switch tag := binary.BigEndian.Uint32(packet[1:]); {
	case tag != tagOf(tag):
		return nil, ErrDamaged
	case tag != e.tag:
		return nil, ErrForeign
	case e.ring == nil:
		return nil, ErrKey
	}
	refusal := ErrKey
	for i, key := range e.keys() {
		if key.Name != [4]byte(packet[5:]) {
			continue
		}
		body, err := e.ciphers[i].Open(e.opened[:0], packet[nonceAt:sealHeader], packet[sealHeader:], e.realm[:])
		if err == nil {
			e.opened = body
			return body, nil
		}
		refusal = ErrDamaged
	}
	return nil, refusal
}

// keys returns the ring's present keys, with e.ciphers made to match.
func (e *Envelope) keys() []keys.Key {
	if held := e.ring.Held(); held != e.held {
		e.held, e.ciphers = held, nil
		for _, key := range *held {
			aead, _ := chacha20poly1305.NewX(key.Cipher[:]) // CanSeal has ruled out the only failure
			e.ciphers = append(e.ciphers, aead)
		}
	}
	return *e.held
}

// CanSeal fails where the cipher is forbidden, as it is in FIPS 140-only mode.
func CanSeal() error {
	_, err := chacha20poly1305.NewX(make([]byte, chacha20poly1305.KeySize))
	return err
}

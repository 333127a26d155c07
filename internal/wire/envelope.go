// Package wire turns a detector's messages into packets and back: the envelope
// that every packet shares, and the fields inside. docs/formats.md has the layout.
package wire

import (
	"crypto/cipher"
	"crypto/fips140"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"golang.org/x/crypto/chacha20poly1305"

	"github.com/vigil-fd/vigil/internal/keys"
)

// Limits that packets rely on.
const (
	// MaxPacket fits IPv6's smallest MTU, 1,280 bytes, with its headers, as QUIC's does.
	MaxPacket = 1200
	// MaxBody leaves room for encryption, and a few bytes for a Mux.
	MaxBody    = MaxPacket - encryptedHeaderSize - chacha20poly1305.Overhead - muxAllowance
	MaxID      = 255
	MaxAddr    = 255
	MaxMeta    = 512
	MaxMembers = 16384

	muxAllowance = 7
)

// The first byte of a packet gives its format:
//
//	plain       0x01 | body | CRC-32C of both, XORed with the cluster tag
//	encrypted   0x81 | cluster tag | key name | nonce | body, under XChaCha20-Poly1305
//	short       0x82, which only a Session opens: see short.go
const (
	plainV1     = 0x01
	encryptedV1 = 0x81

	checksumSize = 4

	clusterTagAt        = 1
	keyNameAt           = clusterTagAt + 4
	nonceAt             = keyNameAt + keys.NameSize
	encryptedHeaderSize = nonceAt + chacha20poly1305.NonceSizeX
)

// Why Open refuses a packet.
var (
	ErrDamaged = errors.New("damaged")
	ErrForeign = errors.New("of another cluster or detector")
	ErrVersion = errors.New("of an unknown format version")
	ErrKey     = errors.New("encrypted with a key that this node lacks")
	ErrPlain   = errors.New("not encrypted")
)

// Envelope wraps and opens one detector's packets. It is not safe for concurrent use.
type Envelope struct {
	// clusterHash stands for the protocol and the cluster's name. It is never sent, but
	// an encrypted packet authenticates it, so clusters that share a key stay apart.
	clusterHash [sha256.Size]byte
	// clusterTag is a short form of it, by which a foreign packet can be told from a damaged one.
	clusterTag uint32
	crc        *crc32.Table

	// Invariant: ciphers[i] was made from (*held)[i].
	ring      *keys.Ring // nil: packets are plain
	held      *[]keys.Key
	ciphers   []cipher.AEAD
	decrypted []byte // reused for each body
}

// NewEnvelope returns an Envelope that encrypts with ring, or uses a checksum if
// ring is nil. A ring must hold a key.
func NewEnvelope(protocol, cluster string, ring *keys.Ring) *Envelope {
	e := &Envelope{
		clusterHash: sha256.Sum256([]byte(protocol + "\x00" + cluster)),
		crc:         crc32.MakeTable(crc32.Castagnoli),
		ring:        ring,
	}
	e.clusterTag = tagOf(binary.BigEndian.Uint32(e.clusterHash[:]))
	return e
}

// tagOf replaces the last byte of a hash by a check on the other three. A plain
// packet's checksum is XORed with its cluster's tag, so a mismatch that leaves a
// well-formed tag shows a foreign packet rather than a damaged one, at no cost in bytes.
func tagOf(hash uint32) uint32 {
	const goldenRatio = 0x9e3779b1 // the usual multiplier of Fibonacci hashing
	kept := hash >> 8
	check := ((kept + 1) * goldenRatio) >> 24
	return kept<<8 | check
}

// checkTag returns why a packet with the given cluster tag is not for this cluster, or nil.
func (e *Envelope) checkTag(tag uint32) error {
	switch {
	case tag != tagOf(tag):
		return ErrDamaged
	case tag != e.clusterTag:
		return ErrForeign
	}
	return nil
}

// Wrap appends the packet for body to dst.
func (e *Envelope) Wrap(dst, body []byte) []byte {
	if e.ring != nil {
		return e.encrypt(dst, body)
	}
	start := len(dst)
	dst = append(dst, plainV1)
	dst = append(dst, body...)
	checksum := crc32.Checksum(dst[start:], e.crc)
	return binary.BigEndian.AppendUint32(dst, checksum^e.clusterTag)
}

func (e *Envelope) encrypt(dst, body []byte) []byte {
	held, err := e.keys()
	if err != nil {
		return dst // an empty packet, which its receiver reports as damaged
	}
	start := len(dst)
	dst = append(dst, encryptedV1)
	dst = binary.BigEndian.AppendUint32(dst, e.clusterTag)
	dst = append(dst, held[0].Name[:]...)

	// A nonce must never repeat under one key. A counter would, after a restart or on
	// a cloned machine. 192 random bits do not.
	dst = append(dst, make([]byte, chacha20poly1305.NonceSizeX)...)
	nonce := dst[start+nonceAt:]
	_, _ = rand.Read(nonce) // documented never to fail
	return e.ciphers[0].Seal(dst, nonce, body, e.clusterHash[:])
}

// Open returns the body of packet, which is valid until the next call.
func (e *Envelope) Open(packet []byte) ([]byte, error) {
	switch {
	case len(packet) <= checksumSize || len(packet) > MaxPacket:
		return nil, ErrDamaged
	case packet[0] == plainV1:
		return e.openPlain(packet)
	case packet[0] == encryptedV1:
		return e.decrypt(packet)
	}
	return nil, ErrVersion
}

func (e *Envelope) openPlain(packet []byte) ([]byte, error) {
	end := len(packet) - checksumSize
	tag := crc32.Checksum(packet[:end], e.crc) ^ binary.BigEndian.Uint32(packet[end:])
	if err := e.checkTag(tag); err != nil {
		return nil, err
	}
	if e.ring != nil {
		return nil, ErrPlain
	}
	return packet[1:end], nil
}

func (e *Envelope) decrypt(packet []byte) ([]byte, error) {
	if len(packet) < encryptedHeaderSize+chacha20poly1305.Overhead {
		return nil, ErrDamaged
	}
	if err := e.checkTag(binary.BigEndian.Uint32(packet[clusterTagAt:])); err != nil {
		return nil, err
	}
	if e.ring == nil {
		return nil, ErrKey
	}
	name := [keys.NameSize]byte(packet[keyNameAt:])
	nonce, ciphertext := packet[nonceAt:encryptedHeaderSize], packet[encryptedHeaderSize:]

	held, err := e.keys()
	if err != nil {
		return nil, err
	}
	// Names are short, so two keys may share one. Each of those is tried.
	refusal := ErrKey
	for i, key := range held {
		if key.Name != name {
			continue
		}
		body, err := e.ciphers[i].Open(e.decrypted[:0], nonce, ciphertext, e.clusterHash[:])
		if err == nil {
			e.decrypted = body
			return body, nil
		}
		refusal = ErrDamaged
	}
	return nil, refusal
}

// keys returns the ring's present keys, with e.ciphers made to match.
func (e *Envelope) keys() ([]keys.Key, error) {
	held := e.ring.Held()
	if held == e.held {
		return *held, nil
	}
	ciphers := make([]cipher.AEAD, len(*held))
	for i, key := range *held {
		var err error
		// An exemption from FIPS 140-only mode belongs to a goroutine. The application gave
		// one to the call that started this detector, or CanSeal would have failed. But keys
		// are taken up later, on whichever goroutine brings a packet, so it is repeated here.
		fips140.WithoutEnforcement(func() { ciphers[i], err = chacha20poly1305.NewX(key.Cipher[:]) })
		if err != nil {
			return nil, err
		}
	}
	e.held, e.ciphers = held, ciphers
	return *held, nil
}

// CanSeal fails if the calling goroutine may not use the cipher, as in FIPS 140-only mode.
// It must have succeeded before an Envelope is given a ring.
func CanSeal() error {
	_, err := chacha20poly1305.NewX(make([]byte, chacha20poly1305.KeySize))
	if err != nil {
		return fmt.Errorf("%w: encrypt in the transport instead or, if your rules allow it, start the detector inside fips140.WithoutEnforcement", err)
	}
	return nil
}

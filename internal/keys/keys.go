// Package keys is the inside of vigil.Keyring. It is a package of its own so
// that the wire can read keys that users cannot.
package keys

import (
	"crypto/hkdf"
	"crypto/sha256"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
)

const (
	// Max is the most keys that a Ring holds. A rotation needs two.
	Max = 8
	// NameSize is the length of a key's name, in bytes.
	NameSize = 4

	cipherKeySize = 32
	// derivationLabel is part of the wire format: another label would give other keys.
	derivationLabel = "vigil seal 1"
)

// Key is what is derived from a user's secret. The secret itself is not kept.
type Key struct {
	Cipher   [cipherKeySize]byte
	Name     [NameSize]byte      // travels in the clear, to say which key encrypted a packet
	Sessions [cipherKeySize]byte // the keys of each link's session are derived from it
}

// Derive stretches a secret into a Key.
func Derive(secret []byte) (Key, error) {
	if !slices.Contains([]int{16, 24, 32}, len(secret)) {
		return Key{}, fmt.Errorf("a key is %d bytes long: use 16, 24 or 32 random bytes", len(secret))
	}
	b, err := hkdf.Key(sha256.New, secret, nil, derivationLabel, cipherKeySize+NameSize+cipherKeySize)
	if err != nil {
		return Key{}, fmt.Errorf("deriving a key: %w", err)
	}
	return Key{
		Cipher:   [cipherKeySize]byte(b),
		Name:     [NameSize]byte(b[cipherKeySize:]),
		Sessions: [cipherKeySize]byte(b[cipherKeySize+NameSize:]),
	}, nil
}

// Ring is a list of keys that is read without a lock. They lie behind an atomic
// pointer, where fmt and slog cannot print them.
//
// Invariant: a list that has been stored is never changed, and is never empty.
type Ring struct {
	changing sync.Mutex
	held     atomic.Pointer[[]Key]
}

// Held returns the keys, the one that encrypts first, or nil if there are none. The
// pointer is new after every change, and what it points to never changes.
func (r *Ring) Held() *[]Key { return r.held.Load() }

// Change replaces the keys by what edit makes of a copy, unless it fails or leaves none.
func (r *Ring) Change(edit func([]Key) ([]Key, error)) error {
	r.changing.Lock()
	defer r.changing.Unlock()
	var held []Key
	if p := r.held.Load(); p != nil {
		held = slices.Clone(*p)
	}
	held, err := edit(held)
	if err == nil && len(held) > 0 {
		r.held.Store(&held)
	}
	return err
}

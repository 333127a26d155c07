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

// Max is the most keys that a Ring holds.
const Max = 8

// Key is what is derived from a user's secret. The secret itself is not kept.
type Key struct {
	Cipher [32]byte
	Name   [4]byte // travels in the clear, to say which key sealed a packet
}

// Derive stretches a secret into a Key.
func Derive(secret []byte) (Key, error) {
	if n := len(secret); n != 16 && n != 24 && n != 32 {
		return Key{}, fmt.Errorf("a key is %d bytes long: use 16, 24 or 32 random bytes", n)
	}
	b, err := hkdf.Key(sha256.New, secret, nil, "vigil seal 1", 36)
	if err != nil {
		return Key{}, fmt.Errorf("deriving a key: %w", err)
	}
	return Key{Cipher: [32]byte(b), Name: [4]byte(b[32:])}, nil
}

// Ring is a list of keys that is read without a lock. They lie behind an atomic
// pointer, where fmt and slog cannot print them.
type Ring struct {
	changing sync.Mutex
	held     atomic.Pointer[[]Key]
}

// Held returns the keys, the sealing one first, or nil if there are none. The
// pointer is new after every change, and what it points to never changes.
func (r *Ring) Held() *[]Key { return r.held.Load() }

// Change replaces the keys by what edit makes of a copy, unless it fails.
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

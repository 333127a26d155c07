package vigil

import (
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/keys"
)

// Config holds the settings that every detector takes. ID and Transport are
// required. For a bad setting, Start returns an error that names the field.
type Config struct {
	ID        ID
	Peers     []Peer // fixed neighbours; may include this node, so one list serves all
	Transport Transport
	Clock     Clock         // nil: the system's
	Interval  time.Duration // between heartbeats; 0: the detector's default
	Timeout   time.Duration // silence before a verdict on a healthy network; 0: scales with Interval
	Cluster   string        // packets of another cluster are dropped and counted
	Keyring   *Keyring      // nil: plain text, with a checksum
	Logger    *slog.Logger  // verdicts at Info, problems at Warn, links at Debug; nil: silent
	Rand      rand.Source   // for simulations; read only inside Start; nil: crypto/rand
	Health    *Health       // the service's own checks; nil: the node is healthy while it runs
}

// Join lets ttl and addpath choose their own neighbours from a few seeds.
type Join struct {
	Seeds     []Addr // may include this node, and may come up later
	Advertise Addr   // where others reach this node; empty: where its peers see it
	Degree    int    // neighbours to keep, an even number; 0: four
}

// The limits that the packet formats set. A setting that is past one gets an
// error that names it.
const (
	MaxIDLen     = 255   // bytes in an ID
	MaxAddrLen   = 255   // bytes in an Addr
	MaxMetaLen   = 512   // bytes in a member's metadata
	MaxPacketLen = 1200  // bytes in a packet that a Transport must carry
	MaxMembers   = 16384 // members that one node can know; omega allows fewer
)

// Keyring holds the keys that encrypt and authenticate a cluster's packets. Its
// first key encrypts, and all of them decrypt. It may be shared by detectors and
// changed while they run.
//
// To rotate keys, Add the new one on every node, then Use it on every node, then
// Remove the old one on every node.
type Keyring keys.Ring

// NewKeyring returns a Keyring of one to eight keys, each of 16, 24 or 32 random
// bytes. It keeps no reference to them.
func NewKeyring(keys ...[]byte) (*Keyring, error) {
	if len(keys) == 0 {
		return nil, errors.New("vigil: a keyring needs at least one key; for plain text, leave Config.Keyring nil")
	}
	k := new(Keyring)
	for _, key := range keys {
		if err := k.Add(key); err != nil {
			return nil, err
		}
	}
	return k, nil
}

// Add lets key decrypt packets. Adding a key twice does nothing.
func (k *Keyring) Add(key []byte) error {
	return k.change(key, func(held []keys.Key, key keys.Key, at int) ([]keys.Key, error) {
		switch {
		case at >= 0:
			return held, nil
		case len(held) == keys.Max:
			return nil, fmt.Errorf("vigil: a keyring holds at most %d keys: remove one first", keys.Max)
		}
		return append(held, key), nil
	})
}

// Use makes key, which must have been added, the one that encrypts.
func (k *Keyring) Use(key []byte) error {
	return k.change(key, func(held []keys.Key, _ keys.Key, at int) ([]keys.Key, error) {
		if at < 0 {
			return nil, errors.New("vigil: the key is not in the keyring: add it on every node first")
		}
		held[0], held[at] = held[at], held[0]
		return held, nil
	})
}

// Remove stops key from decrypting packets. The key that encrypts cannot be removed.
func (k *Keyring) Remove(key []byte) error {
	return k.change(key, func(held []keys.Key, _ keys.Key, at int) ([]keys.Key, error) {
		switch {
		case at < 0:
			return held, nil
		case at == 0:
			return nil, errors.New("vigil: the key is the one that seals: use another first")
		}
		return slices.Delete(held, at, at+1), nil
	})
}

// change replaces the keys by what edit returns. edit gets a copy of those that
// are held, the key that secret stands for, and its index among them, or -1.
func (k *Keyring) change(secret []byte, edit func(held []keys.Key, key keys.Key, at int) ([]keys.Key, error)) error {
	key, err := keys.Derive(secret)
	if err != nil {
		return fmt.Errorf("vigil: %w", err)
	}
	return (*keys.Ring)(k).Change(func(held []keys.Key) ([]keys.Key, error) {
		return edit(held, key, slices.Index(held, key))
	})
}

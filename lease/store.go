package lease

import (
	"context"
	"errors"
)

// Store keeps the records that decide who holds what. It must be linearizable and
// safe for concurrent use. It needs no clock, and expires nothing. Each call must
// return soon after its context ends. Package leasetest checks an implementation.
//
// A key is any string of 1 to 1,024 bytes. A Manager's values are JSON text of at
// most 240 KiB. Neither side keeps or changes a slice that the other owns.
type Store interface {
	// Get returns the record of key. A missing key has an empty Version, and is no error.
	Get(ctx context.Context, key string) (Record, error)

	// List returns every record whose key starts with prefix, in any order. Each is
	// at least as new as it was when the call began.
	List(ctx context.Context, prefix string) ([]Record, error)

	// Swap stores r.Value if the key's version is r.Version, and returns the new
	// version. Otherwise it fails with [ErrConflict], also if the key has been
	// deleted. An empty Version creates the key, and a nil Value deletes it.
	// After any other error the write may have been applied, or may be later.
	Swap(ctx context.Context, r Record) (version string, err error)
}

// Record is a key with its value. Version is opaque, and is never used twice for
// a key: not for an equal value, and not after the key has been deleted.
type Record struct {
	Key, Version string
	Value        []byte
}

// ErrConflict is wrapped by the error of a [Store.Swap] that changed nothing,
// because the key did not have the expected version.
var ErrConflict = errors.New("the record has changed")

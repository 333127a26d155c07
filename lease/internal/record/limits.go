// Package record defines what package lease keeps in a store: the keys, the
// values and their limits. docs/formats.md describes them.
package record

const (
	// MaxKeyLen is the longest key that a store must take, in bytes.
	MaxKeyLen = 1024

	// MaxValueLen is the longest value that a store must take, in bytes. It leaves
	// room for the key in the 256 KiB of a Kubernetes object's annotations.
	MaxValueLen = 240 << 10
)

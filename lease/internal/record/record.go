// Package record defines what package lease keeps in a store: the keys, the
// values and their limits. docs/formats.md describes them.
package record

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	// MaxKeyLen is the longest key that a store must take, in bytes.
	MaxKeyLen = 1024

	// MaxValueLen is the longest value that a store must take, in bytes. It leaves
	// room for the key in the 256 KiB of a Kubernetes object's annotations.
	MaxValueLen = 240 << 10

	// MaxNameLen is the longest name, in bytes. Escaping may make it three times as long.
	MaxNameLen = 255

	// MaxShards is the most shards of one name. With a different token each, they fill half a value.
	MaxShards = 4096
)

// The keys.
const (
	SessionPrefix = "session/"
	NamePrefix    = "name/"
	NewsKey       = "news"
)

// format is the version of every value that this release writes.
const format = 1

// ErrLaterFormat is wrapped by the error for a value that a later release wrote.
var ErrLaterFormat = errors.New("a later format")

// NameKey returns the key of a name's [Table].
func NameKey(name string) string { return NamePrefix + escape(name) }

// News returns a value for NewsKey. Only its version is ever looked at.
func News(mark uint64) []byte {
	return fmt.Appendf(nil, `{"format":%d,"mark":"%016x"}`, format, mark)
}

// escape returns text that JSON holds as it is. Any other byte becomes %XX, as in a URL.
// JSON's own escapes would not do, since they cannot hold text that is not UTF-8. The
// result must not depend on Go's version of Unicode, or two builds would lock different keys.
func escape(text string) string {
	const reserved = "%\"\\\u2028\u2029" + string(utf8.RuneError)
	var out strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		if unicode.IsControl(r) || strings.ContainsRune(reserved, r) {
			for _, b := range []byte(text[:size]) {
				fmt.Fprintf(&out, "%%%02X", b)
			}
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}

func marshal[T storedSession | storedTable](value T) []byte {
	var out bytes.Buffer
	encoder := json.NewEncoder(&out)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(value) // these types hold nothing that JSON cannot
	return bytes.TrimSuffix(out.Bytes(), []byte("\n"))
}

// checkFormat judges a value by its format number first, since the other fields
// of a later format may fail to parse without being damaged.
func checkFormat(got int, parseErr error) error {
	switch {
	case got > format:
		return fmt.Errorf("%w: it is %d, and this release reads %d", ErrLaterFormat, got, format)
	case parseErr != nil:
		return parseErr
	case got != format:
		return errors.New("it has no format number")
	}
	return nil
}

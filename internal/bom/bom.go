// Package bom reads text files as editors and shells save them.
package bom

import (
	"bytes"
	"encoding/binary"
	"unicode/utf16"
)

const mark = '\uFEFF'

// Decode returns a file's text without its byte-order mark, and as UTF-8 if the
// mark declares UTF-16. It guesses nothing: other bytes come back as they are.
func Decode(file []byte) []byte {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(file) < 2 || len(file)%2 != 0 || order.Uint16(file) != mark {
			continue
		}
		units := make([]uint16, len(file)/2-1)
		for i := range units {
			units[i] = order.Uint16(file[2+2*i:])
		}
		return []byte(string(utf16.Decode(units)))
	}
	return bytes.TrimPrefix(file, []byte(string(mark)))
}

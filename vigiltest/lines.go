package vigiltest

import (
	"encoding/binary"
	"fmt"
	"io"
	"strings"
	"unicode/utf16"
)

// maxFile bounds what the readers take in: some ten million samples.
const maxFile = 64 << 20

// readLines calls f with the data and the # comment of each line, both trimmed,
// and adds the line's number to an error.
func readLines(r io.Reader, f func(data, comment string) error) error {
	raw, err := io.ReadAll(io.LimitReader(r, maxFile+1))
	if err != nil {
		return err
	}
	if len(raw) > maxFile {
		return fmt.Errorf("the file is over %d MiB: use a part of it", maxFile>>20)
	}
	number := 0
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(decodeText(raw))) {
		number++
		if strings.ContainsRune(line, 0) {
			return fmt.Errorf("line %d: it has a NUL byte: save the file as UTF-8", number)
		}
		// Files that were joined have a byte-order mark in the middle too.
		data, comment, _ := strings.Cut(strings.TrimPrefix(line, "\uFEFF"), "#")
		if err := f(strings.TrimSpace(data), strings.TrimSpace(comment)); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return nil
}

// decodeText reads UTF-8, or the UTF-16 that a byte-order mark announces.
func decodeText(raw []byte) string {
	for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
		if len(raw) < 2 || len(raw)%2 != 0 || order.Uint16(raw) != 0xFEFF {
			continue
		}
		units := make([]uint16, len(raw)/2)
		for i := range units {
			units[i] = order.Uint16(raw[2*i:])
		}
		return string(utf16.Decode(units))
	}
	return string(raw)
}

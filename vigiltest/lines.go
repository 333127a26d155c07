package vigiltest

import (
	"fmt"
	"io"
	"strings"

	"github.com/vigil-fd/vigil/internal/bom"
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
	for line := range strings.Lines(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(bom.Decode(raw)))) {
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

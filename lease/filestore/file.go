package filestore

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil/lease"
)

// keyFolder returns the folder of a key. Its name starts with a hint for people and for
// List, and ends in a hash, since a key may be too long for a name, or differ only in case.
func (s *Store) keyFolder(key string) string {
	hash := sha256.Sum256([]byte(key))
	return filepath.Join(s.folder, fmt.Sprintf("%s-%x", slug(key), hash[:16]))
}

var keyFolderName = regexp.MustCompile(`^[a-z0-9_]*-[0-9a-f]{32}$`)

// slug returns the start of a key in characters that every file system takes.
// The slug of a key's prefix is a prefix of the key's slug.
func slug(key string) string {
	const maxLen = 32
	text := []byte(key[:min(len(key), maxLen)])
	for i, b := range text {
		if (b < 'a' || b > 'z') && (b < '0' || b > '9') {
			text[i] = '_'
		}
	}
	return string(text)
}

// place is the name of a version's file. A key that is created again has another series,
// so a process that wakes from a pause cannot remove or replace the wrong file.
type place struct {
	series uint64
	number uint64 // from 1
}

func firstPlace() place        { return place{rand.Uint64(), 1} }
func (p place) next() place    { return place{p.series, p.number + 1} }
func (p place) String() string { return fmt.Sprintf("%016x-%d", p.series, p.number) }

func parsePlace(name string) (place, bool) {
	series, number, _ := strings.Cut(name, "-")
	var p place
	p.series, _ = strconv.ParseUint(series, 16, 64)
	p.number, _ = strconv.ParseUint(number, 10, 64)
	return p, p.number > 0 && p.String() == name
}

// file is one version of a key. The zero file stands for a key that has none.
type file struct {
	place   place
	mark    uint64 // random, so that a version is not used again after the folder is restored from a backup
	deletes bool
	key     string
	value   []byte
}

func newFile(at place, r lease.Record) file {
	return file{at, rand.Uint64(), r.Value == nil, r.Key, r.Value}
}

func (f file) exists() bool { return f.place.number > 0 && !f.deletes }

func (f file) version() string {
	if !f.exists() {
		return ""
	}
	return fmt.Sprintf("%d-%016x", f.place.number, f.mark)
}

const (
	magic  = "vigil-lease"
	format = 1
)

// encode returns a line of header, and then the value. The checksum is of all that follows it.
func (f file) encode() []byte {
	rest := fmt.Appendf(nil, "%016x %t %+q\n%s", f.mark, f.deletes, f.key, f.value)
	return fmt.Appendf(nil, "%s %d %08x %s", magic, format, crc32.ChecksumIEEE(rest), rest)
}

var errDamaged = errors.New("the file is damaged: stop the processes that use it, and delete its folder")

func decode(at place, content []byte) (file, error) {
	fields := bytes.SplitN(content, []byte(" "), 4)
	if len(fields) < 4 || string(fields[0]) != magic {
		return file{}, errDamaged
	}
	if got, err := strconv.Atoi(string(fields[1])); err == nil && got > format {
		return file{}, fmt.Errorf("the file has the later format %d: upgrade vigil in this process", got)
	}
	header, value, _ := bytes.Cut(fields[3], []byte("\n"))
	f := file{place: at}
	_, err := fmt.Sscanf(string(header), "%x %t %q", &f.mark, &f.deletes, &f.key)
	if !f.deletes {
		f.value = value
	}
	if err != nil || !bytes.Equal(f.encode(), content) {
		return file{}, errDamaged
	}
	return f, nil
}

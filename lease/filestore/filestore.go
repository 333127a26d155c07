// Package filestore is a [lease.Store] in a folder, for processes on one host. It needs no server.
//
// It takes no lock, so a process that is paused blocks nobody, and one that is killed
// leaves no record damaged. The folder must be on a local file system with hard
// links, such as ext4, XFS, APFS or NTFS. A network file system caches too much.
package filestore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/vigil-fd/vigil/lease"
)

// Store keeps records in a folder. Any number of processes and goroutines may use that at once.
//
// Each key has a subfolder, with a file for each version, numbered in order. The highest is the
// record. A writer prepares a draft, checks that version n is the highest, and then hard-links the draft
// as n+1, which only one can do. Old versions are removed, and a writer that was paused after its
// check could then link n+1 a second time. So whoever removes a version first removes the drafts for it.
type Store struct {
	folder string

	// pause is called before each step that changes the folder. Tests stop a writer there.
	pause func()
}

var _ lease.Store = (*Store)(nil)

// Open returns the store in folder, which it creates if it is missing. There is nothing to close.
func Open(folder string) (*Store, error) {
	if folder == "" {
		return nil, errors.New("filestore: Open needs the name of a folder")
	}
	folder, err := filepath.Abs(folder)
	if err == nil {
		err = os.MkdirAll(folder, 0o700)
	}
	s := &Store{folder: folder, pause: func() {}}
	if err == nil {
		err = s.checkLinks()
	}
	if err != nil {
		return nil, fmt.Errorf("filestore: %w", err)
	}
	s.removeAbandonedDrafts()
	return s, nil
}

// Get implements [lease.Store].
func (s *Store) Get(ctx context.Context, key string) (lease.Record, error) {
	latest, err := s.latest(ctx, s.keyFolder(key))
	if err != nil {
		return lease.Record{}, fmt.Errorf("filestore: %w", err)
	}
	return lease.Record{Key: key, Version: latest.version(), Value: latest.value}, nil
}

// List implements [lease.Store].
func (s *Store) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	entries, err := os.ReadDir(s.folder)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = ctx.Err()
	}
	if err != nil {
		return nil, fmt.Errorf("filestore: %w", err)
	}
	var records []lease.Record
	for _, entry := range entries {
		if !keyFolderName.MatchString(entry.Name()) || !strings.HasPrefix(entry.Name(), slug(prefix)) {
			continue
		}
		latest, err := s.latest(ctx, filepath.Join(s.folder, entry.Name()))
		if err != nil {
			return nil, fmt.Errorf("filestore: %w", err)
		}
		if latest.exists() && strings.HasPrefix(latest.key, prefix) {
			records = append(records, lease.Record{Key: latest.key, Version: latest.version(), Value: latest.value})
		}
	}
	return records, nil
}

// Swap implements [lease.Store]. The record is on the disk when it returns.
func (s *Store) Swap(ctx context.Context, r lease.Record) (version string, err error) {
	err = retry(ctx, func() (err error) {
		version, err = s.swap(ctx, r)
		return err
	})
	if err != nil {
		return "", fmt.Errorf("filestore: writing %.80q: %w", r.Key, err)
	}
	return version, nil
}

func (s *Store) swap(ctx context.Context, r lease.Record) (version string, err error) {
	folder := s.keyFolder(r.Key)
	latest, err := s.latest(ctx, folder)
	switch {
	case err != nil:
		return "", err
	case latest.version() != r.Version:
		return "", lease.ErrConflict
	case latest.exists():
		next := newFile(latest.place.next(), r)
		return next.version(), s.replace(ctx, folder, latest, next)
	case r.Value == nil:
		return "", nil
	case latest.deletes:
		// The key has been deleted, but its files remain, and are in the way of a new record. The
		// process that deleted it may be paused or dead, so remove them here, and have Swap try again.
		return "", overtaken(s.prune(folder, latest))
	default:
		first := newFile(firstPlace(), r)
		return first.version(), s.create(folder, first)
	}
}

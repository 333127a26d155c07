package filestore

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// abandonedAfter is the age at which a draft is taken for that of a killed
// process. If its writer was only paused, it merely has to write it again.
const abandonedAfter = time.Hour

func (s *Store) draftsFolder() string { return filepath.Join(s.folder, "drafts.tmp") }

// draftPath returns a new name for a draft, which says which place it is for.
func (s *Store) draftPath(target place) string {
	return filepath.Join(s.draftsFolder(), fmt.Sprintf("%v.%016x", target, rand.Uint64()))
}

// writeDraft syncs the file, so that no version's name can reach the disk before its content.
func (s *Store) writeDraft(path string, content file) error {
	s.pause()
	if err := os.MkdirAll(filepath.Dir(path), 0o777); err != nil {
		return err
	}
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	_, err = f.Write(content.encode())
	if err == nil {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// removeDrafts removes the drafts for a place that is taken, and for those before it.
func (s *Store) removeDrafts(taken place) error {
	entries, err := os.ReadDir(s.draftsFolder())
	for _, entry := range entries {
		name, _, _ := strings.Cut(entry.Name(), ".")
		if target, ok := parsePlace(name); ok && target.series == taken.series && target.number <= taken.number {
			err = errors.Join(err, s.remove(filepath.Join(s.draftsFolder(), entry.Name())))
		}
	}
	return err
}

// removeAbandonedDrafts moves each aside first. A paused writer could otherwise
// wake when its draft of a folder has been emptied, and publish that.
func (s *Store) removeAbandonedDrafts() {
	entries, _ := os.ReadDir(s.draftsFolder())
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
			aside := s.draftPath(firstPlace())
			if os.Rename(filepath.Join(s.draftsFolder(), entry.Name()), aside) == nil {
				_ = os.RemoveAll(aside)
			}
		}
	}
}

// checkLinks finds out at once whether the folder can be written, and has hard links.
func (s *Store) checkLinks() error {
	draft, link := s.draftPath(firstPlace()), s.draftPath(firstPlace())
	defer func() { _, _ = os.Remove(draft), os.Remove(link) }()
	if err := s.writeDraft(draft, file{}); err != nil {
		return err
	}
	if err := os.Link(draft, link); err != nil {
		return fmt.Errorf("the folder must be on a file system with hard links: %w", err)
	}
	return nil
}

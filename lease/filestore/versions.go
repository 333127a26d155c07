package filestore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"

	"github.com/vigil-fd/vigil/lease"
)

// errOvertaken says that another process changed the folder between two steps, which must be made again.
var errOvertaken = errors.New("the folder keeps changing")

// maxAttempts ends a retry that is due to a lasting fault, and not to others' progress.
const maxAttempts = 200

// retry repeats steps while they are overtaken.
func retry(ctx context.Context, steps func() error) (err error) {
	for range maxAttempts {
		if err = ctx.Err(); err == nil {
			err = steps()
		}
		if !errors.Is(err, errOvertaken) {
			break
		}
	}
	return err
}

// overtaken marks a step as one to make again, unless it failed in a way that no other process causes.
// Windows denies access to a file while another process is removing it.
func overtaken(err error) error {
	if err == nil {
		return errOvertaken
	}
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrExist) || (runtime.GOOS == "windows" && errors.Is(err, fs.ErrPermission)) {
		return fmt.Errorf("%w: %w", errOvertaken, err)
	}
	return err
}

// places lists the versions in a key's folder, oldest first.
func places(folder string) ([]place, error) {
	entries, err := os.ReadDir(folder)
	var found []place
	for _, entry := range entries {
		if p, ok := parsePlace(entry.Name()); ok {
			found = append(found, p)
		} else if strings.HasPrefix(entry.Name(), ".") {
			// A file browser has left it, and it would keep the folder from being removed.
			_ = os.Remove(filepath.Join(folder, entry.Name()))
		}
	}
	slices.SortFunc(found, func(a, b place) int { return cmp.Compare(a.number, b.number) })
	return found, err
}

// latest reads the highest version in a key's folder. A listing is no snapshot, and may miss the
// files that come and go during it. But versions are removed oldest first, so if the highest
// that was listed can still be read, none that was there when the listing began is higher.
func (s *Store) latest(ctx context.Context, folder string) (latest file, err error) {
	err = retry(ctx, func() error {
		found, err := places(folder)
		if err == nil && len(found) == 0 {
			err = os.Remove(folder) // which succeeds only if it really is empty
		}
		switch {
		case len(found) == 0 && (err == nil || errors.Is(err, fs.ErrNotExist)):
			return nil
		case err != nil:
			return overtaken(err)
		}
		latest, err = readFile(folder, found[len(found)-1])
		return err
	})
	return latest, err
}

func readFile(folder string, at place) (file, error) {
	// On Windows, a file that is opened in this way can be removed while its reader is paused.
	f, err := os.OpenInRoot(folder, at.String())
	if err != nil {
		return file{}, overtaken(err)
	}
	content, err := io.ReadAll(f)
	if err := errors.Join(err, f.Close()); err != nil {
		return file{}, err
	}
	decoded, err := decode(at, content)
	if err != nil {
		return file{}, fmt.Errorf("%s: %w", filepath.Join(folder, at.String()), err)
	}
	return decoded, nil
}

// create gives a key its folder with the first version in it. A rename does not replace a folder that has files.
func (s *Store) create(folder string, first file) error {
	draft := s.draftPath(first.place)
	defer func() { _ = os.RemoveAll(draft) }()
	if err := s.writeDraft(filepath.Join(draft, first.place.String()), first); err != nil {
		return overtaken(err)
	}
	if err := syncFolder(draft); err != nil {
		return err
	}
	s.pause()
	if err := os.Rename(draft, folder); err != nil {
		return overtaken(err)
	}
	return syncFolder(s.folder)
}

// replace puts next in the place after old, if old is still the highest version.
func (s *Store) replace(ctx context.Context, folder string, old, next file) error {
	draft := s.draftPath(next.place)
	defer func() { _ = os.Remove(draft) }()
	if err := s.writeDraft(draft, next); err != nil {
		return overtaken(err)
	}
	// From this check on, nobody can free next's place without having removed the draft.
	switch latest, err := s.latest(ctx, folder); {
	case err != nil:
		return err
	case latest.version() != old.version():
		return lease.ErrConflict
	}
	s.pause()
	if err := os.Link(draft, filepath.Join(folder, next.place.String())); err != nil {
		return overtaken(err)
	}
	if err := syncFolder(folder); err != nil {
		return err
	}
	_ = s.prune(folder, next) // the write stands, and the next one prunes what is left
	return nil
}

// prune removes the versions before latest. If that deletes the key, it goes too, and so does the folder.
func (s *Store) prune(folder string, latest file) error {
	obsolete := func(p place) bool {
		return p.series == latest.place.series && (p.number < latest.place.number || latest.deletes)
	}
	if err := s.removeDrafts(latest.place); err != nil {
		return err
	}
	found, err := places(folder)
	if err != nil {
		return err
	}
	for _, p := range found {
		if obsolete(p) {
			if err := s.remove(filepath.Join(folder, p.String())); err != nil {
				return err
			}
		}
	}
	if latest.deletes {
		return s.remove(folder)
	}
	return nil
}

// remove removes a file or an empty folder, unless another process has done so.
func (s *Store) remove(path string) error {
	s.pause()
	if err := os.Remove(path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// syncFolder makes a folder's new entries survive a loss of power.
func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // which cannot sync a folder
		return nil
	}
	folder, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil // the key has been deleted since
	}
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}

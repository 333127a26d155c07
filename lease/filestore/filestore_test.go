package filestore

import (
	"io/fs"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
)

func open(t *testing.T, folder string) *Store {
	s, err := Open(folder)
	require.NoError(t, err)
	return s
}

func get(t *testing.T, s *Store) lease.Record {
	r, err := s.Get(t.Context(), "k")
	require.NoError(t, err)
	return r
}

// set replaces whatever the key has. An empty value deletes it.
func set(t *testing.T, s *Store, value string) {
	r := get(t, s)
	if r.Value = nil; value != "" {
		r.Value = []byte(value)
	}
	_, err := s.Swap(t.Context(), r)
	require.NoError(t, err)
}

func files(t *testing.T, folder string) (paths []string) {
	require.NoError(t, filepath.WalkDir(folder, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	}))
	return paths
}

func TestConformance(t *testing.T) {
	leasetest.TestStore(t, func(t *testing.T) lease.Store { return open(t, t.TempDir()) })
}

// A writer stops before each of its steps in turn, as a paused or killed process would, while another
// makes some writes. The other is never held up, and the first, when it wakes, undoes none of them.
func TestAStoppedWriterBlocksNobodyAndDamagesNothing(t *testing.T) {
	for _, c := range []struct{ before, write string }{{"", "new"}, {"old", "new"}, {"old", ""}} {
		for _, meanwhile := range [][]string{{"a"}, {"a", "b"}, {"a", "b", "c"}, {"a", ""}, {"", "a"}, {"", "a", "b", "c"}} {
			for stopAt, stopped := 0, true; stopped; stopAt++ {
				folder := t.TempDir()
				slow, other := open(t, folder), open(t, folder)
				set(t, other, c.before)
				r := get(t, slow)
				if r.Value = nil; c.write != "" {
					r.Value = []byte(c.write)
				}

				var steps int
				var wasApplied bool
				stopped = false
				slow.pause = func() {
					if steps++; steps == stopAt+1 {
						found := string(get(t, other).Value)
						require.Contains(t, []string{c.before, c.write}, found)
						stopped, wasApplied = true, found == c.write
						for _, value := range meanwhile {
							set(t, other, value)
						}
					}
				}
				_, err := slow.Swap(t.Context(), r)

				want := meanwhile[len(meanwhile)-1]
				switch missingAgain := c.before == "" && want == ""; {
				case !stopped || (missingAgain && !wasApplied):
					want = c.write
					require.NoError(t, err)
				case wasApplied:
					require.NoError(t, err)
				default:
					require.ErrorIs(t, err, lease.ErrConflict, "%+v, stopped at step %d during %q", c, stopAt, meanwhile)
				}
				require.Equal(t, want, string(get(t, other).Value))
				require.Len(t, files(t, folder), min(len(want), 1), "nothing else is left")
			}
		}
	}
}

func TestTheStoredBytes(t *testing.T) {
	const golden = "vigil-lease 1 e2372560 00000000000000ab false \"name/\\u00e9 \\xff\"\n{\"a\": 1}"
	f := file{place: place{0xc, 7}, mark: 0xab, key: "name/é \xff", value: []byte(`{"a": 1}`)}
	assert.Equal(t, golden, string(f.encode()))
	decoded, err := decode(f.place, []byte(golden))
	require.NoError(t, err)
	assert.Equal(t, f, decoded)
	assert.Equal(t, "000000000000000c-7", f.place.String())
	assert.Equal(t, "name_job-9a073ad9d5f6be63a111ed702933fa09", (&Store{}).keyFolder("name/job"))
}

func TestAFileThatCannotBeReadIsNamedAndKept(t *testing.T) {
	for want, damage := range map[string]func([]byte) []byte{
		"is damaged":     func(b []byte) []byte { return b[:len(b)-1] },
		"damaged: stop":  func([]byte) []byte { return nil },
		"later format 2": func([]byte) []byte { return []byte("vigil-lease 2 and so on") },
	} {
		s := open(t, t.TempDir())
		set(t, s, "value")
		path := files(t, s.folder)[0]
		content, err := os.ReadFile(path)
		require.NoError(t, err)
		require.NoError(t, os.WriteFile(path, damage(content), 0o600))

		_, getErr := s.Get(t.Context(), "k")
		_, listErr := s.List(t.Context(), "")
		_, swapErr := s.Swap(t.Context(), lease.Record{Key: "k", Value: []byte("x")})
		for _, err := range []error{getErr, listErr, swapErr} {
			assert.ErrorContains(t, err, want)
			assert.ErrorContains(t, err, path)
		}
		assert.FileExists(t, path)
	}
}

func TestStrayFilesAndAWipeDoNoHarm(t *testing.T) {
	s := open(t, t.TempDir())
	set(t, s, "a")
	for _, stray := range []string{filepath.Join(s.folder, "README"), filepath.Join(s.keyFolder("k"), ".DS_Store")} {
		require.NoError(t, os.WriteFile(stray, nil, 0o600))
	}
	set(t, s, "")
	all, err := s.List(t.Context(), "")
	require.NoError(t, err)
	assert.Empty(t, all)

	require.NoError(t, os.RemoveAll(s.folder))
	set(t, s, "b")
	assert.Equal(t, "b", string(get(t, s).Value))
}

func TestOpenRemovesOnlyOldDrafts(t *testing.T) {
	s := open(t, t.TempDir())
	old, recent := s.draftPath(firstPlace()), s.draftPath(firstPlace())
	require.NoError(t, s.writeDraft(filepath.Join(old, "file"), file{}))
	require.NoError(t, s.writeDraft(recent, file{}))
	require.NoError(t, os.Chtimes(old, time.Time{}, time.Now().Add(-2*abandonedAfter)))
	open(t, s.folder)
	assert.Equal(t, []string{recent}, files(t, s.folder))
}

func TestOpenRefusesWhatIsNoFolder(t *testing.T) {
	_, err := Open("")
	assert.ErrorContains(t, err, "needs the name of a folder")
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, nil, 0o600))
	_, err = Open(path)
	assert.ErrorContains(t, err, path)
}

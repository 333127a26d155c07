// Package released gives tests the source of the releases, from git history.
package released

import (
	"archive/zip"
	"bytes"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/stretchr/testify/require"
)

var commitLine = regexp.MustCompile(`(?m)^commit\s+(\S{7})`)

// Commits returns the short hashes of the commits that .ci/released names, oldest
// first. root is the root of the repository.
func Commits(t *testing.T, root string) []string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(root, ".ci", "released"))
	require.NoError(t, err)
	var commits []string
	for _, match := range commitLine.FindAllStringSubmatch(string(text), -1) {
		commits = append(commits, match[1])
	}
	require.NotEmpty(t, commits, ".ci/released names no commit")
	return commits
}

// Files returns the files of a commit.
//
// It skips the test under -short, and where git or that commit is missing, as in a
// shallow clone or the module cache. .ci/run cannot skip so, because .ci/api has
// failed before the tests begin.
func Files(t *testing.T, root, commit string) fs.FS {
	t.Helper()
	if testing.Short() {
		t.Skip("builds the released code")
	}
	if out, err := exec.Command("git", "-C", root, "cat-file", "-e", commit+"^{commit}").CombinedOutput(); err != nil {
		t.Skipf("needs git, and the history back to %s: %v: %s", commit, err, out)
	}
	archive, err := exec.Command("git", "-C", root, "archive", "--format=zip", commit).Output()
	require.NoError(t, err)
	files, err := zip.NewReader(bytes.NewReader(archive), int64(len(archive)))
	require.NoError(t, err)
	return files
}

// Checkout writes the [Files] of a commit into a temporary folder, and returns that.
func Checkout(t *testing.T, root, commit string) string {
	t.Helper()
	files := Files(t, root, commit)
	dir := t.TempDir()
	require.NoError(t, os.CopyFS(dir, files))
	return dir
}

// Package upgrade tests clusters that mix a release with today's code, in one process.
//
// [WithReleases] takes a release from git history and gives it other import paths, so
// that both versions can be linked together. The adapters in testdata present its
// nodes in today's types, so a test knows the release only as a [Release].
package upgrade

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/testing/released"
)

const (
	module = "github.com/vigil-fd/vigil"
	// here is this package's folder, and oldCode is where the compiler is shown the release.
	here    = "internal/testing/upgrade"
	oldCode = here + "/old"
)

// Release starts nodes that run released code. What the release lacks is nil.
type Release struct {
	// StartCluster is the release's cluster.Start, for a Config from vigiltest. It
	// leaves out the settings that the release does not have.
	StartCluster func(vigil.Config, *cluster.Options) (ClusterNode, error)

	start           func(vigil.Config, settings) (*node, error)
	startMemberlist func(name string, key []byte) (listNode, error)
}

// linked is set by the adapters, and so only in a program that WithReleases has built.
var linked struct {
	commit string
	Release
}

// adapters names the file in testdata that presents each released package.
var adapters = map[string]string{".": "detectors.go", "cluster": "cluster.go", "compat/memberlist": "memberlist.go"}

// WithReleases runs test as a subtest for each release that has the given package,
// such as "cluster", or "." for all. It skips as [released.Files] does.
//
// To do so, it builds the calling package's tests again with the release linked in,
// and runs the subtest in that program, with the flags of this one. So call it once
// in a test, and before anything slow.
func WithReleases(t *testing.T, pkg string, test func(*testing.T, Release)) {
	t.Helper()
	if linked.commit != "" {
		t.Run(linked.commit, func(t *testing.T) {
			fmt.Println("running", t.Name())
			test(t, linked.Release)
		})
		return
	}
	root, tested := repositoryRoot(t), false
	for _, commit := range released.Commits(t, root) {
		files := released.Files(t, root, commit)
		if _, err := fs.Stat(files, pkg); err == nil {
			tested = true
			t.Run(commit, func(t *testing.T) { runAgain(t, buildWith(t, root, commit, files)) })
		}
	}
	require.True(t, tested, "no release has the package %q", pkg)
}

func repositoryRoot(t *testing.T) string {
	dir, err := os.Getwd()
	require.NoError(t, err)
	for ; dir != filepath.Dir(dir); dir = filepath.Dir(dir) {
		if _, err := os.Stat(filepath.Join(dir, ".ci", "released")); err == nil {
			return dir
		}
	}
	require.FailNow(t, "the test runs outside the repository")
	return ""
}

// buildWith returns the calling package's test program, with a release linked in. The
// go command's overlay shows it the added files, so nothing is written to the checkout.
func buildWith(t *testing.T, root, commit string, release fs.FS) string {
	dir := t.TempDir()
	overlay := struct{ Replace map[string]string }{make(map[string]string)}
	add := func(name string, text []byte) {
		file := filepath.Join(dir, fmt.Sprint(len(overlay.Replace), ".go"))
		require.NoError(t, os.WriteFile(file, text, 0o600))
		overlay.Replace[filepath.Join(root, name)] = file
	}
	addAsOld := func(name string, text []byte) {
		add(path.Join(oldCode, name), bytes.ReplaceAll(text, []byte(`"`+module), []byte(`"`+module+"/"+oldCode)))
	}
	read := func(files fs.FS, name string) []byte {
		text, err := fs.ReadFile(files, name)
		require.NoError(t, err)
		return text
	}

	require.NoError(t, fs.WalkDir(release, ".", func(name string, _ fs.DirEntry, err error) error {
		if path.Ext(name) == ".go" && !strings.HasSuffix(name, "_test.go") {
			addAsOld(name, read(release, name))
		}
		return err
	}))
	today := os.DirFS(filepath.Join(root, here))
	addAsOld("listnode/listnode.go", read(today, "listnode/listnode.go"))
	for pkg, adapter := range adapters {
		if _, err := fs.Stat(release, pkg); err == nil {
			add(path.Join(here, "linked_"+adapter), read(today, "testdata/"+adapter))
		}
	}
	add(path.Join(here, "linked.go"), fmt.Appendf(nil, "package upgrade\n\nfunc init() { linked.commit = %q }\n", commit))

	text, err := json.Marshal(overlay)
	require.NoError(t, err)
	overlayFile, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "mixed.exe")
	require.NoError(t, os.WriteFile(overlayFile, text, 0o600))
	out, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", overlayFile, "-o", program, ".").CombinedOutput()
	require.NoError(t, err, "%s", out)
	return program
}

// runAgain runs the test t in another program.
func runAgain(t *testing.T, program string) {
	var pattern []string
	for name := range strings.SplitSeq(t.Name(), "/") {
		pattern = append(pattern, "^"+regexp.QuoteMeta(name)+"$")
	}
	if asked := strings.Split(flag.Lookup("test.run").Value.String(), "/"); len(asked) > len(pattern) {
		pattern = append(pattern, asked[len(pattern):]...)
	}
	args := []string{"-test.run=" + strings.Join(pattern, "/"), fmt.Sprint("-test.v=", testing.Verbose())}
	flag.Visit(func(f *flag.Flag) {
		// The other flags of package testing name files that this program writes, or repeat the test.
		if f.Name == "test.timeout" || !strings.HasPrefix(f.Name, "test.") {
			args = append(args, "-"+f.Name+"="+f.Value.String())
		}
	})
	out, err := exec.Command(program, args...).CombinedOutput()
	t.Logf("%s", out)
	require.NoError(t, err)
	require.True(t, bytes.Contains(out, []byte("running "+t.Name())), "the test did not run")
}

package layout

import (
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const rootModule = "github.com/vigil-fd/vigil"

// A dependency is one file's import of one of this repository's packages. All
// three paths are relative to the repository's root.
type dependency struct {
	file   string
	module string // the one that file belongs to
	on     string
}

// dependencies reads every Go file, whatever its module and build constraints.
func dependencies(t *testing.T) []dependency {
	repository := os.DirFS("../../..")
	var all []dependency
	require.NoError(t, fs.WalkDir(repository, ".", func(file string, _ fs.DirEntry, err error) error {
		if err != nil || path.Ext(file) != ".go" {
			return err
		}
		source, err := fs.ReadFile(repository, file)
		require.NoError(t, err)
		parsed, err := parser.ParseFile(token.NewFileSet(), file, source, parser.ImportsOnly)
		require.NoError(t, err)
		for _, spec := range parsed.Imports {
			if on, ours := strings.CutPrefix(strings.Trim(spec.Path.Value, `"`), rootModule+"/"); ours {
				all = append(all, dependency{file, moduleOf(repository, file), on})
			}
		}
		return nil
	}))
	require.NotEmpty(t, all)
	return all
}

// moduleOf returns the nearest folder above file that has a go.mod.
func moduleOf(repository fs.FS, file string) string {
	dir := path.Dir(file)
	if _, err := fs.Stat(repository, path.Join(dir, "go.mod")); err == nil || dir == "." {
		return dir
	}
	return moduleOf(repository, dir)
}

func within(name, dir string) bool { return name == dir || strings.HasPrefix(name, dir+"/") }

// Go lets a nested module import the root's internal packages, but versions the two
// separately, so a later rename in the root would break an add-on that users have fetched.
func TestAddOnModulesImportOnlyExportedAPI(t *testing.T) {
	var checked []string
	for _, d := range dependencies(t) {
		// The bench is never fetched: it runs in a checkout, beside the root module.
		if d.module == "." || d.module == "bench" {
			continue
		}
		checked = append(checked, d.module)
		// Users never compile an add-on's tests. Their "go mod tidy" only needs this package to exist.
		if d.on == "internal/testing/servers" && strings.HasSuffix(d.file, "_test.go") {
			continue
		}
		internal := slices.Contains(strings.Split(d.on, "/"), "internal")
		assert.False(t, internal && !within(d.on, d.module), "%s imports %s", d.file, d.on)
	}
	assert.Subset(t, checked, []string{"omega/etcdraft", "omega/hashiraft", "observe/prom"})
}

func TestShippedCodeImportsNoTestMachinery(t *testing.T) {
	for _, d := range dependencies(t) {
		shipped := !strings.HasSuffix(d.file, "_test.go") && !within(d.file, "internal/testing") && d.module != "bench"
		assert.False(t, shipped && within(d.on, "internal/testing"), "%s imports %s", d.file, d.on)
	}
}

func TestNoDetectorImportsAnother(t *testing.T) {
	detectors := []string{"ttl", "addpath", "omega", "impact"}
	for _, d := range dependencies(t) {
		from := path.Dir(d.file)
		betweenDetectors := slices.Contains(detectors, from) && slices.Contains(detectors, d.on)
		assert.False(t, betweenDetectors && !strings.HasSuffix(d.file, "_test.go"), "%s imports %s", d.file, d.on)
	}
}

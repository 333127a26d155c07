package manual

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var (
	// namedPath matches a package in a command, such as ./ttl, or a file under .ci.
	namedPath   = regexp.MustCompile("[ `]((?:\\./|\\.ci/)[\\w/-]+)")
	taggedList  = regexp.MustCompile(`addons="(.*)"`)
	usedModules = regexp.MustCompile(`(?m)^\t\./(\S+)`)
)

// contributing takes the page from the set whose samples and links are checked, and so shows that it is in that set.
func contributing(t *testing.T) string {
	page := files(t, ".md")[filepath.Join(root, "CONTRIBUTING.md")]
	require.NotEmpty(t, page)
	return page
}

func TestContributingNamesOnlyPathsThatExist(t *testing.T) {
	matches := namedPath.FindAllStringSubmatch(contributing(t), -1)
	require.NotEmpty(t, matches)
	for _, match := range matches {
		_, err := os.Stat(filepath.Join(root, match[1]))
		assert.NoError(t, err)
	}
}

func TestTheReleaseStepsTagEveryAddOn(t *testing.T) {
	workspace, err := os.ReadFile(filepath.Join(root, "go.work"))
	require.NoError(t, err)
	var addOns []string
	for _, match := range usedModules.FindAllStringSubmatch(string(workspace), -1) {
		dir := match[1]
		if !strings.HasPrefix(dir, "bench") && !strings.HasPrefix(dir, "examples/") {
			addOns = append(addOns, dir)
		}
	}
	tagged := taggedList.FindStringSubmatch(contributing(t))
	require.NotNil(t, tagged)
	assert.ElementsMatch(t, addOns, strings.Fields(tagged[1]))
}

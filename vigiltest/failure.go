package vigiltest

import (
	"os"
	"path/filepath"
	"regexp"
)

// namedTest is a TB that can say whether it has failed, as those of packages testing and rapid can.
type namedTest interface {
	Failed() bool
	Name() string
}

func logAsGo(t TB, story Story) {
	t.Helper()
	t.Logf("vigiltest: to run this story again:\n%s", story.source())
}

// reportFailure tells the story of a test that has failed.
func (c *Cluster[D]) reportFailure() {
	c.t.Helper()
	t, ok := c.t.(namedTest)
	if !ok || !t.Failed() {
		return
	}
	c.t.Logf("vigiltest: %s", c.Timeline())
	if c.story != nil {
		logAsGo(c.t, *c.story)
	}
	folder := os.Getenv("VIGILTEST_SVG")
	if folder == "" {
		return
	}
	path := filepath.Join(folder, regexp.MustCompile(`[^\pL\pN_-]`).ReplaceAllString(t.Name(), "_")+".svg")
	err := os.MkdirAll(folder, 0o777)
	if err == nil {
		err = os.WriteFile(path, c.draw(), 0o666)
	}
	if err != nil {
		c.t.Logf("vigiltest: cannot draw the run in $VIGILTEST_SVG: %v", err)
		return
	}
	c.t.Logf("vigiltest: the run is drawn in %s", path)
}

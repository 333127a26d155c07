package vigiltest

import (
	"os"
	"path/filepath"
	"regexp"
)

// reportFailure tells the story of a test that has failed.
func (c *Cluster[D]) reportFailure() {
	c.t.Helper()
	t, ok := c.t.(interface {
		Failed() bool
		Name() string
	})
	if !ok || !t.Failed() {
		return
	}
	c.t.Logf("vigiltest: %s", c.Timeline())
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

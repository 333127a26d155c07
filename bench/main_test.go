package main

import (
	"encoding/xml"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

const docsFolder = "."

func TestMain(m *testing.M) {
	workIfAsked()
	// Or each job's process would idle for a second at its exit, under -race.
	if err := os.Setenv("GORACE", "atexit_sleep_ms=0"); err != nil {
		exit(err)
	}
	m.Run()
}

func read(t *testing.T, path ...string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(path...))
	require.NoError(t, err)
	return string(text)
}

func without(t *testing.T, text, name string) string {
	t.Helper()
	text, err := splice(text, name, "")
	require.NoError(t, err)
	return text
}

func TestEachSectionReplacesOnlyItsOwnTables(t *testing.T) {
	if testing.Short() {
		t.Skip("builds and starts processes for every section")
	}
	before := read(t, docsFolder, pageName)
	for _, s := range sections {
		t.Run(s.name, func(t *testing.T) {
			if err := canIsolate(); s.realTime && err != nil {
				t.Skip(err)
			}
			if s.servers {
				servers.Require(t, servers.Installed())
			}
			t.Parallel()
			out := t.TempDir()
			require.NoError(t, run([]string{"-quick", "-only", s.name, "-docs", docsFolder, "-out", out}, t.Output()))

			after := read(t, out, pageName)
			assert.NotEqual(t, before, after)
			assert.Contains(t, after, "-only "+s.name+"` on")
			assert.NotContains(t, after, "%!")
			assert.Equal(t, without(t, before, s.name), without(t, after, s.name))

			plots, err := os.ReadDir(filepath.Join(out, plotFolder))
			require.NoError(t, err)
			for _, plot := range plots {
				svg := read(t, out, plotFolder, plot.Name())
				assert.NoError(t, xml.Unmarshal([]byte(svg), new(struct{})))
				assert.NotContains(t, svg, "NaN")
				assert.Contains(t, after, plotFolder+"/"+plot.Name())
			}
		})
	}
}

func TestAFailureCostsOnlyItself(t *testing.T) {
	folder := t.TempDir()
	good, bad := quietTraffic{Side: defaultTTL, Nodes: 3, For: time.Second}, quietTraffic{Side: side{Library: "none"}, Nodes: 3}
	chosen := []section{
		{name: "panics", run: func(*report) { panic("oops") }},
		{name: "fails", run: func(r *report) { measure(r, bad) }},
		{name: "limps", run: func(r *report) {
			measure(r, bad)
			if _, ok := measure(r, good); ok {
				r.say("new figures")
			}
		}},
	}
	var text string
	for _, s := range chosen {
		text += "<!-- bench:" + s.name + " -->old " + s.name + "<!-- /bench:" + s.name + " -->\n"
	}
	require.NoError(t, save(filepath.Join(folder, pageName), text))
	page, err := openPage(folder, "", chosen)
	require.NoError(t, err)

	err = runSections(chosen, plan{}, page, newLab(io.Discard, ""))
	for _, s := range chosen {
		require.ErrorContains(t, err, "section "+s.name)
	}
	text = read(t, folder, pageName)
	for _, want := range []string{"old panics", "old fails", "new figures", "**Not measured:** " + bad.String()} {
		assert.Contains(t, text, want)
	}
}

func TestBadArgumentsAreRefusedBeforeAnythingRuns(t *testing.T) {
	unmarked := t.TempDir()
	require.NoError(t, save(filepath.Join(unmarked, pageName), "<!-- bench:raft --> and no end"))
	for want, args := range map[string][]string{
		"no section":          {"-only", "raft,rift"},
		"another folder":      {"-quick"},
		"unexpected argument": {"raft"},
		"root of the":         {"-docs", t.TempDir()},
		"must have one":       {"-docs", unmarked, "-only", "raft"},
	} {
		var progress strings.Builder
		assert.ErrorContains(t, run(args, &progress), want)
		assert.Empty(t, progress.String())
	}
}

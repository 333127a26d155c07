package vigiltest

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
)

// A long timeline keeps how it began and how it ended.
const (
	timelineHead = 40
	timelineTail = 60
)

// Timeline tells the run so far: the seed, the faults and, after Record, the
// verdicts. Like verdicts within a second share a line, and wrong ones are marked.
func (c *Cluster[D]) Timeline() string {
	lines := c.marksSoFar()
	if c.history != nil {
		lines = append(lines, c.history.lines(lines)...)
		slices.SortStableFunc(lines, func(a, b mark) int { return cmp.Compare(a.at, b.at) })
	}
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, topology %s\n", c.Seed(), shorten(c.Topology.String()))
	for i, line := range lines {
		switch skipped := len(lines) - timelineHead - timelineTail; {
		case i < timelineHead || i >= timelineHead+skipped:
			fmt.Fprintf(&b, "%10.3fs  %s\n", line.at.Seconds(), line.text)
		case i == timelineHead:
			fmt.Fprintf(&b, "%11s  (%d more lines)\n", "...", skipped)
		}
	}
	fmt.Fprintf(&b, "%10.3fs  now\n", c.Now().Seconds())
	if c.history == nil {
		b.WriteString("(call Record to see the verdicts too)\n")
	}
	return b.String()
}

// lines puts the verdicts into words. No line gathers verdicts from both sides of a mark.
func (h *history) lines(marks []mark) []mark {
	h.mu.Lock()
	defer h.mu.Unlock()
	type sighting struct {
		verdict
		observer int
	}
	var all []sighting
	for observer, verdicts := range h.verdicts {
		for _, v := range verdicts {
			all = append(all, sighting{v, observer})
		}
	}
	slices.SortStableFunc(all, func(a, b sighting) int { return cmp.Compare(a.at, b.at) })

	type news struct {
		subject   int32
		status    vigil.Status
		connected bool
	}
	type group struct {
		news
		at        time.Duration
		observers []vigil.ID
	}
	var groups []group
	open := make(map[news]int)     // the group that such news may join, counted from 1
	latest := make(map[[2]int]int) // the group of an observer's last verdict on a subject
	for _, s := range all {
		for ; len(marks) > 0 && marks[0].at <= s.at; marks = marks[1:] {
			clear(open)
		}
		pair := [2]int{s.observer, int(s.subject)}
		key := news{s.subject, s.status, h.truthAt(s.at).connects(pair[0], pair[1])}
		if i := open[key]; i <= latest[pair] || s.at-groups[i-1].at > time.Second {
			groups = append(groups, group{news: key, at: s.at})
			open[key] = len(groups)
		}
		latest[pair] = open[key]
		g := &groups[open[key]-1]
		g.observers = append(g.observers, h.ids[s.observer])
	}
	lines := make([]mark, len(groups))
	for i, g := range groups {
		text := fmt.Sprintf("  %s %v by %s", h.ids[g.subject], g.status, listIDs(g.observers))
		switch {
		case g.status == vigil.Unknown:
			text = fmt.Sprintf("  %s forgotten by %s", h.ids[g.subject], listIDs(g.observers))
		case g.status == vigil.Left:
			text = fmt.Sprintf("  %s seen to leave by %s", h.ids[g.subject], listIDs(g.observers))
		}
		switch trusted := g.status == vigil.Trusted; {
		case trusted && !g.connected:
			text += "  <- wrong: it is down or cut off"
		case !trusted && g.connected:
			text += "  <- wrong: it is connected"
		}
		lines[i] = mark{at: g.at, text: text}
	}
	return lines
}

// listIDs names the first few of ids.
func listIDs(ids []vigil.ID) string {
	const few = 8
	var names []string
	for _, id := range ids[:min(len(ids), few)] {
		names = append(names, string(id))
	}
	if len(ids) > few {
		return fmt.Sprintf("%s and %d more", strings.Join(names, ", "), len(ids)-few)
	}
	return strings.Join(names, ", ")
}

// shorten cuts a long text down to a line.
func shorten(text string) string {
	const width = 140
	if runes := []rune(text); len(runes) > width {
		return string(runes[:width]) + "..."
	}
	return text
}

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

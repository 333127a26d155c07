package vigiltest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/idlist"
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
	text := c.formatTimeline(c.Topology, lines)
	if c.history == nil {
		text += "(call Record to see the verdicts too)\n"
	}
	return text
}

func (n *Network) formatTimeline(topology Topology, lines []mark) string {
	var b strings.Builder
	fmt.Fprintf(&b, "seed %d, topology %s\n", n.Seed(), shorten(topology.String()))
	for i, line := range lines {
		switch skipped := len(lines) - timelineHead - timelineTail; {
		case i < timelineHead || i >= timelineHead+skipped:
			fmt.Fprintf(&b, "%10.3fs  %s\n", line.at.Seconds(), line.text)
		case i == timelineHead:
			fmt.Fprintf(&b, "%11s  (%d more lines)\n", "...", skipped)
		}
	}
	fmt.Fprintf(&b, "%10.3fs  now\n", n.Now().Seconds())
	return b.String()
}

// verdictGroup is a line's worth of verdicts: each observer came to one verdict on each subject.
type verdictGroup struct {
	at                  time.Duration
	status              vigil.Status
	connected           bool
	subjects, observers []int
}

// lines puts the verdicts into words.
func (h *history) lines(marks []mark) []mark {
	h.mu.Lock()
	defer h.mu.Unlock()
	var merged []verdictGroup
	for _, n := range h.groupsBySubject(marks) {
		slices.Sort(n.observers)
		if last := len(merged) - 1; last >= 0 && merged[last].differsOnlyInSubject(n) {
			merged[last].subjects = append(merged[last].subjects, n.subjects...)
		} else {
			merged = append(merged, n)
		}
	}
	lines := make([]mark, len(merged))
	for i, n := range merged {
		lines[i] = mark{at: n.at, text: h.tell(n)}
	}
	return lines
}

func (n verdictGroup) differsOnlyInSubject(other verdictGroup) bool {
	return n.at == other.at && n.status == other.status && n.connected == other.connected &&
		slices.Equal(n.observers, other.observers) && !slices.Contains(n.subjects, other.subjects[0])
}

// groupsBySubject gathers like verdicts on one subject, but never from both sides
// of a mark, and never so that an observer's verdicts change order.
func (h *history) groupsBySubject(marks []mark) []verdictGroup {
	type sighting struct {
		verdict
		observer int
	}
	var sightings []sighting
	for observer, verdicts := range h.verdicts {
		for _, v := range verdicts {
			sightings = append(sightings, sighting{v, observer})
		}
	}
	slices.SortStableFunc(sightings, func(a, b sighting) int { return cmp.Compare(a.at, b.at) })

	type topic struct {
		subject   int
		status    vigil.Status
		connected bool
	}
	var all []verdictGroup
	open := make(map[topic]int)    // the group that such a verdict may join, counted from 1
	latest := make(map[[2]int]int) // the group that has an observer's last verdict on a subject
	for _, s := range sightings {
		for ; len(marks) > 0 && marks[0].at <= s.at; marks = marks[1:] {
			clear(open)
		}
		subject := int(s.subject)
		pair, key := [2]int{s.observer, subject}, topic{subject, s.status, h.truthAt(s.at).connects(s.observer, subject)}
		i := open[key]
		if i <= latest[pair] || s.at-all[i-1].at > time.Second {
			all = append(all, verdictGroup{at: s.at, status: s.status, connected: key.connected, subjects: []int{subject}})
			i = len(all)
		}
		open[key], latest[pair] = i, i
		all[i-1].observers = append(all[i-1].observers, s.observer)
	}
	return all
}

func (h *history) tell(n verdictGroup) string {
	verb, remark := n.status.String(), ""
	switch n.status {
	case vigil.Unknown:
		verb = "forgotten"
	case vigil.Left:
		verb = "seen to leave"
	}
	switch trusted := n.status == vigil.Trusted; {
	case trusted && !n.connected:
		remark = "  <- wrong: down or cut off"
	case !trusted && n.connected:
		remark = "  <- wrong: connected"
	}
	return fmt.Sprintf("  %s %s by %s%s", h.list(n.subjects), verb, h.list(n.observers), remark)
}

func (h *history) list(numbers []int) string {
	var ids []vigil.ID
	for _, number := range slices.Sorted(slices.Values(numbers)) {
		ids = append(ids, h.ids[number])
	}
	return listIDs(ids)
}

// listIDs names the first few of ids.
func listIDs(ids []vigil.ID) string { return idlist.Plain(ids, 8) }

// shorten cuts a long text down to a line.
func shorten(text string) string {
	const width = 140
	if runes := []rune(text); len(runes) > width {
		return string(runes[:width]) + "..."
	}
	return text
}

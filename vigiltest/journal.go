package vigiltest

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// Timeline tells the run so far: the faults, the terms that were given to [Process.Track], and what
// the processes logged, which includes each verdict and leader. Like lines within a second are merged.
func (f *Fleet) Timeline() string {
	faults := f.marksSoFar()
	lines := slices.Concat(faults, f.journal.lines(faults))
	slices.SortStableFunc(lines, func(a, b mark) int { return cmp.Compare(a.at, b.at) })
	return f.formatTimeline(f.topology, lines)
}

// journal is what the processes of a fleet have said.
type journal struct {
	mu      sync.Mutex
	entries []mark // each has one node
	closed  bool
}

func (j *journal) add(p *Process, text string) {
	at := p.fleet.Now()
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.closed {
		return
	}
	if len(j.entries) == maxMarks {
		j.entries = slices.Delete(j.entries, 0, maxMarks/2)
	}
	j.entries = append(j.entries, mark{at: at, nodes: []vigil.ID{p.config.ID}, text: text})
}

// close keeps the final stop of every process from pushing the story off the timeline.
func (j *journal) close() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closed = true
}

// lines merges the entries that have one text, but never from both sides of a fault.
func (j *journal) lines(faults []mark) []mark {
	j.mu.Lock()
	defer j.mu.Unlock()
	var lines []mark
	open := make(map[string]int) // the line that an entry with this text may join
	for _, e := range j.entries {
		for ; len(faults) > 0 && faults[0].at <= e.at; faults = faults[1:] {
			clear(open)
		}
		i, ok := open[e.text]
		if !ok || e.at-lines[i].at > time.Second || slices.Contains(lines[i].nodes, e.nodes[0]) {
			i, lines = len(lines), append(lines, mark{at: e.at, text: e.text})
			open[e.text] = i
		}
		lines[i].nodes = append(lines[i].nodes, e.nodes[0])
	}
	for i, line := range lines {
		slices.Sort(line.nodes)
		lines[i].text = shorten(fmt.Sprintf("  %s: %s", listIDs(line.nodes), line.text))
	}
	return lines
}

// journalHandler is the [slog.Handler] of a process's Logger.
type journalHandler struct {
	process *Process
	group   string // the prefix of keys, such as "request."
	attrs   string // those of WithAttrs, already in words
}

// omittedKeys are those of vigil's own fields that differ from node to node, so that lines with
// them would not merge, or that only repeat a node's ID on this network.
var omittedKeys = []string{"detector", "node", "addr", "epoch", "hops"}

func (h journalHandler) Enabled(_ context.Context, level slog.Level) bool {
	return level >= slog.LevelInfo
}

func (h journalHandler) Handle(_ context.Context, r slog.Record) error {
	if h.process.dead() {
		return nil
	}
	text := r.Message + h.attrs
	for attr := range r.Attrs {
		text += h.format(attr)
	}
	h.process.fleet.journal.add(h.process, text)
	return nil
}

func (h journalHandler) format(attr slog.Attr) string {
	key := h.group + attr.Key
	if slices.Contains(omittedKeys, key) {
		return ""
	}
	return fmt.Sprintf(" %s=%v", key, attr.Value.Resolve())
}

func (h journalHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, attr := range attrs {
		h.attrs += h.format(attr)
	}
	return h
}

func (h journalHandler) WithGroup(name string) slog.Handler {
	if name != "" {
		h.group += name + "."
	}
	return h
}

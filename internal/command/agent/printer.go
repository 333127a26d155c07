package agent

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/internal/command/terminal"
	"github.com/vigil-fd/vigil/internal/tagtext"
)

// printer writes each event as one line, for people or as JSON.
type printer struct {
	mu       sync.Mutex
	w        io.Writer
	json     bool
	onlyTags bool // the metadata is that of package cluster

	// known has each member as of its last event. Only member uses it, and a
	// detector makes those calls one at a time.
	known map[vigil.ID]vigil.Member
}

// record is a JSON line. Event says which other fields it has.
type record struct {
	Time      time.Time    `json:"time"`
	Event     string       `json:"event"`
	ID        vigil.ID     `json:"id,omitempty"`
	Status    string       `json:"status,omitempty"`
	Was       string       `json:"was,omitempty"`
	Reason    vigil.Reason `json:"reason,omitzero"`
	Proven    bool         `json:"proven,omitempty"`
	Epoch     string       `json:"epoch,omitempty"`
	Addr      string       `json:"addr,omitempty"`
	Meta      string       `json:"meta,omitempty"`
	Levels    []float64    `json:"levels,omitempty"`
	Algorithm string       `json:"algorithm,omitempty"`
	Page      string       `json:"page,omitempty"`
	File      string       `json:"file,omitempty"`
}

func (p *printer) print(r record, sentence string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	r.Time = time.Now()
	if p.json {
		_ = json.NewEncoder(terminal.JSON(p.w)).Encode(r) // if the output is closed, there is nowhere to report that
	} else {
		fmt.Fprintln(p.w, r.Time.Format("2006-01-02 15:04:05.000"), sentence)
	}
}

func (p *printer) started(id, algorithm, addr, pageAddr string) {
	r := record{Event: "started", ID: vigil.ID(id), Algorithm: algorithm, Addr: addr}
	sentence := fmt.Sprintf("%s runs %s on %s", terminal.Word(id), algorithm, addr)
	if pageAddr != "" {
		r.Page = "http://" + pageAddr + "/"
		sentence += ", with a status page at " + r.Page
	}
	p.print(r, sentence)
}

func (p *printer) member(e vigil.Event) {
	if p.onlyTags {
		e.Meta = tagtext.Of(e.Meta)
	}
	sentence := terminal.Word(e.ID) + " " + describe(p.remember(e.Member), e)
	if e.Status == vigil.Trusted && e.Addr != "" {
		sentence += ", at " + terminal.Word(e.Addr)
	}
	if e.Status == vigil.Trusted && e.Meta != "" {
		sentence += ", with " + strconv.Quote(e.Meta)
	}
	p.print(record{
		Event: "member", ID: e.ID, Status: e.Status.String(), Reason: e.Reason, Proven: e.Proven, Was: e.Was.String(),
		Epoch: fmt.Sprintf("%016x", e.Epoch), Addr: string(e.Addr), Meta: e.Meta,
	}, sentence)
}

// remember records m, and returns what was known of that member before.
func (p *printer) remember(m vigil.Member) (before vigil.Member) {
	if p.known == nil {
		p.known = make(map[vigil.ID]vigil.Member)
	}
	before = p.known[m.ID]
	if m.Status == vigil.Unknown {
		delete(p.known, m.ID)
	} else {
		p.known[m.ID] = m
	}
	return before
}

// describe says what has happened to a member, as the predicate of a sentence.
func describe(before vigil.Member, e vigil.Event) string {
	status := e.Status.String()
	switch {
	case e.Status == vigil.Unknown:
		return "is forgotten"
	case e.Status == vigil.Left:
		return "has left"
	case e.Proven:
		return "is " + status + ": its process has exited, and that is proven"
	case e.Reason == vigil.ReasonExited:
		return "is " + status + ": its process has exited"
	case e.Reason == vigil.ReasonPaused:
		return "is paused, and is still trusted"
	case e.Reason == vigil.ReasonUnhealthy:
		return "is unhealthy, and is still trusted"
	case e.Status != e.Was:
		return "is " + status
	case e.Epoch != before.Epoch:
		return "has restarted, and is still " + status
	case before.Reason == vigil.ReasonUnhealthy:
		return "is healthy again, and is still " + status
	case before.Reason == vigil.ReasonPaused:
		return "has resumed, and is still " + status
	}
	return "is still " + status // with another address or other metadata
}

func (p *printer) leader(id vigil.ID) {
	p.print(record{Event: "leader", ID: id}, cmp.Or(terminal.Word(id), "nobody")+" leads")
}

func (p *printer) trust(t impact.Trust) {
	verdict := "not trusted"
	if t.Stale {
		verdict = "stale"
	} else if t.Trusted {
		verdict = "trusted"
	}
	var levels []string
	for i, level := range t.Levels {
		levels = append(levels, fmt.Sprintf("%s has %v and needs %v", cmp.Or(terminal.Word(t.Names[i]), fmt.Sprint("subset ", i+1)), level, t.Thresholds[i]))
	}
	p.print(record{Event: "trust", Status: verdict, Levels: t.Levels}, fmt.Sprintf("the system is %s: %s", verdict, strings.Join(levels, "; ")))
}

func (p *printer) reloaded(path string) {
	p.print(record{Event: "reloaded", File: path}, "reloaded "+path)
}

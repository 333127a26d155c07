package observe

import (
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
)

// maxEvents bounds the history, and so the size of the JSON document.
const maxEvents = 200

type event struct {
	Time   time.Time    `json:"time"`
	Kind   string       `json:"kind"` // "member", "leader" or "trust"
	ID     string       `json:"id,omitempty"`
	What   string       `json:"what"`
	Reason vigil.Reason `json:"reason,omitzero"` // of a member's status
	Proven bool         `json:"proven,omitempty"`
}

// lastEvent is what it takes to tell what a member's next event changes.
type lastEvent struct {
	epoch  uint64
	reason vigil.Reason
}

// history holds the latest events.
type history struct {
	mu      sync.Mutex
	events  []event // oldest first
	last    map[vigil.ID]lastEvent
	verdict string // of the last trust event
}

func (h *history) member(now time.Time, e vigil.Event) {
	h.mu.Lock()
	defer h.mu.Unlock()
	what := e.Status.String()
	last := h.last[e.ID]
	switch {
	case e.Status == vigil.Unknown:
		what = "forgotten"
	case e.Status != e.Was && !e.Since.IsZero():
		// A subscription starts with each member's present status, which may date from long ago.
		now = e.Since
	case e.Status == e.Was && e.Epoch != last.epoch && !e.Proven:
		what = "restarted"
	case e.Status == vigil.Trusted && e.Reason != vigil.ReasonNone && e.Reason != last.reason:
		what = e.Reason.String() // paused or unhealthy
	case last.reason == vigil.ReasonUnhealthy && e.Status == vigil.Trusted && e.Reason != last.reason:
		what = "healthy"
	case last.reason == vigil.ReasonPaused && e.Status == vigil.Trusted && e.Reason != last.reason:
		what = "resumed"
	case e.Status == e.Was && e.Reason == last.reason && !e.Proven:
		what = "updated"
	}
	h.add(event{now, "member", text(e.ID), what, e.Reason, e.Proven})

	if h.last == nil {
		h.last = make(map[vigil.ID]lastEvent)
	}
	h.last[e.ID] = lastEvent{e.Epoch, e.Reason}
	if e.Status == vigil.Unknown {
		delete(h.last, e.ID)
	}
}

func (h *history) leader(now time.Time, id vigil.ID) {
	h.mu.Lock()
	defer h.mu.Unlock()
	what := "leads"
	if id == "" {
		what = "no leader"
	}
	h.add(event{Time: now, Kind: "leader", ID: text(id), What: what})
}

// trust records only changes of the verdict. The members' events explain its levels.
func (h *history) trust(now time.Time, t impact.Trust) {
	h.mu.Lock()
	defer h.mu.Unlock()
	what := "not trusted"
	if t.Stale {
		what = "stale"
	} else if t.Trusted {
		what = "trusted"
	}
	if what != h.verdict {
		h.verdict = what
		h.add(event{Time: now, Kind: "trust", What: what})
	}
}

// add inserts e in the order of time, and drops the oldest events beyond maxEvents.
func (h *history) add(e event) {
	at := len(h.events)
	for at > 0 && h.events[at-1].Time.After(e.Time) {
		at--
	}
	h.events = slices.Insert(h.events, at, e)
	h.events = h.events[max(len(h.events)-maxEvents, 0):]
}

func (h *history) newestFirst() []event {
	h.mu.Lock()
	defer h.mu.Unlock()
	events := append([]event{}, h.events...)
	slices.Reverse(events)
	return events
}

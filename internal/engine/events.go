package engine

import "github.com/vigil-fd/vigil"

// Present returns the events that bring a new subscriber up to view. Members
// that are still Unknown make none, since in an event that means forgotten.
func Present(view vigil.View) []vigil.Event {
	var events []vigil.Event
	for m := range view.All() {
		if m.Status != vigil.Unknown {
			events = append(events, vigil.Event{Member: m})
		}
	}
	return events
}

// isEvent reports whether subscribers are told of the change from was to is.
// They are not told of a new hop count, nor of a member that stays Unknown.
func isEvent(was, is vigil.Member) bool {
	if is.Status != was.Status {
		return true
	}
	if is.Status == vigil.Unknown {
		return false
	}
	return is.Reason != was.Reason || is.Proven != was.Proven || is.Epoch != was.Epoch || is.Addr != was.Addr || is.Meta != was.Meta
}

// LatestOfEach compacts a backlog to each member's last event, and to the latest maxKeptProofs proofs,
// which no later event makes up for. Each Was becomes the status that the subscriber last heard of.
// A member that came and was forgotten meanwhile leaves nothing else, which bounds the backlog under churn.
func LatestOfEach(backlog []vigil.Event) []vigil.Event {
	type span struct {
		heard vigil.Status // by the subscriber, once it has had the events that are kept so far
		last  int          // the index of the member's last event
	}
	spans := make(map[vigil.ID]span)
	proofsLeft := 0
	for i, e := range backlog {
		s, seen := spans[e.ID]
		if !seen {
			s.heard = e.Was
		}
		s.last = i
		spans[e.ID] = s
		if e.Proven {
			proofsLeft++
		}
	}
	latest := make([]vigil.Event, 0, len(spans))
	for i, e := range backlog {
		s := spans[e.ID]
		e.Was = s.heard
		isRecentProof := e.Proven && proofsLeft <= maxKeptProofs
		if e.Proven {
			proofsLeft--
		}
		cameAndWent := e.Was == vigil.Unknown && e.Status == vigil.Unknown
		if isRecentProof || (i == s.last && !cameAndWent) {
			latest = append(latest, e)
			spans[e.ID] = span{heard: e.Status, last: s.last}
		}
	}
	return latest
}

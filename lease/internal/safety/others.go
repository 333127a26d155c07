package safety

import (
	"maps"
	"slices"
	"time"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
)

const (
	// maxProofs bounds the exits that are remembered. Forgetting one costs a wait of a TTL at worst.
	maxProofs = 1024

	// maxLitter bounds the sessions that wait to be deleted, should the store refuse
	// that. One that is forgotten expires like any other.
	maxLitter = 64
)

// others is what is known of every session but the open one of this Manager.
type others struct {
	sightings map[record.Session]Sighting
	missing   map[record.Session]bool // callers whose sessions have been deleted
	litter    []record.Session        // sessions that have no valid term, and whose records may remain
	proofs    []record.Instance       // whose processes have ended, oldest first
}

func newOthers() others {
	return others{sightings: map[record.Session]Sighting{}, missing: map[record.Session]bool{}}
}

// Sighting says for how long a session's record has been seen not to change.
type Sighting struct {
	Version     string
	First, Last mono.Time // when the first and the last reply with that version came
}

// Sighting returns the last sighting of a session, if there is one.
func (l *Ledger) Sighting(s record.Session) (Sighting, bool) {
	seen, ok := l.others.sightings[s]
	return seen, ok
}

// ShortestTTL returns the least TTL among this Manager's own and those of the sessions that are sighted.
func (l *Ledger) ShortestTTL() time.Duration {
	shortest := l.ttl
	for s := range l.others.sightings {
		shortest = min(shortest, s.TTL())
	}
	return shortest
}

// Prove records that an instance's process has ended.
func (l *Ledger) Prove(exited record.Instance) {
	if exited != l.self && exited.Epoch != 0 && !slices.Contains(l.others.proofs, exited) {
		l.others.proofs = appendBounded(l.others.proofs, exited, maxProofs)
	}
}

// Disprove withdraws a proof, because its instance has been heard since.
func (l *Ledger) Disprove(alive record.Instance) {
	l.others.proofs = slices.DeleteFunc(l.others.proofs, func(i record.Instance) bool { return i == alive })
}

// Gone reports whether no term of a caller is valid, or will ever be.
func (l *Ledger) Gone(c record.Caller) bool {
	return l.others.missing[c.Session] || slices.Contains(l.others.litter, c.Session) || slices.Contains(l.others.proofs, c.Instance)
}

// ReadSession returns the call that sights another's session.
func (l *Ledger) ReadSession(s record.Session) Call { return Call{Get, Record{Key: s.Key()}} }

// ListSessions returns the call that sights every session.
func (l *Ledger) ListSessions() Call { return Call{List, Record{Key: record.SessionPrefix}} }

// Litter returns the sessions that are known to be over, and have yet to be deleted.
func (l *Ledger) Litter() []record.Session { return l.others.litter }

// Expired returns the sessions that have had one version for their TTL, in order.
func (l *Ledger) Expired() []record.Session {
	var expired []record.Session
	for s, seen := range l.others.sightings {
		if seen.Last.Sub(seen.First) >= s.TTL() {
			expired = append(expired, s)
		}
	}
	slices.Sort(expired)
	return expired
}

// Delete returns the next call that deletes a session, if that is litter or has expired.
func (l *Ledger) Delete(s record.Session) (Call, bool) {
	if !slices.Contains(l.others.litter, s) && !slices.Contains(l.Expired(), s) {
		return Call{}, false
	}
	seen, ok := l.others.sightings[s]
	if !ok {
		return l.ReadSession(s), true
	}
	return Call{Swap, Record{Key: s.Key(), Version: seen.Version}}, true
}

// Tidy forgets what no rule needs any more, but for the sightings that keep asks for.
func (l *Ledger) Tidy(keep func(record.Session) bool) {
	maps.DeleteFunc(l.others.missing, func(s record.Session, _ bool) bool { return !l.isCaller(s) })
	expired := l.Expired()
	maps.DeleteFunc(l.others.sightings, func(s record.Session, _ Sighting) bool {
		return !keep(s) && !slices.Contains(l.others.litter, s) && !slices.Contains(expired, s)
	})
}

func (l *Ledger) sight(now Now, s record.Session, version string) {
	seen := l.others.sightings[s]
	switch version {
	case "":
		l.miss(s)
	case seen.Version:
		l.others.sightings[s] = Sighting{version, seen.First, now.Mono}
	default:
		l.others.sightings[s] = Sighting{version, now.Mono, now.Mono}
	}
}

func (l *Ledger) sightAll(now Now, records []Record) {
	versions := map[record.Session]string{} // empty for a session that was not listed
	for s := range l.others.sightings {
		versions[s] = ""
	}
	for _, n := range l.names {
		for _, c := range n.table.Callers {
			versions[c.Session] = ""
		}
	}
	for _, r := range records {
		if s, ok := record.SessionOf(r.Key); ok {
			versions[s] = r.Version
		}
	}
	delete(versions, l.own.name)
	for s, version := range versions {
		l.sight(now, s, version)
	}
}

// miss notes that a session has no record. That shows it gone only if it is a caller in a table
// that was read before: any other may be a newcomer's, whose creation has yet to arrive.
func (l *Ledger) miss(s record.Session) {
	if l.isCaller(s) {
		l.others.missing[s], l.findings.Gone = true, true
	}
	delete(l.others.sightings, s)
	l.others.litter = slices.DeleteFunc(l.others.litter, func(t record.Session) bool { return t == s })
}

func (l *Ledger) isCaller(s record.Session) bool {
	for _, n := range l.names {
		if _, found := n.table.Find(s); found {
			return true
		}
	}
	return false
}

func (l *Ledger) applyDelete(s record.Session, reply Reply) {
	switch reply.Outcome {
	case Done:
		l.miss(s)
	case Conflict:
		delete(l.others.sightings, s) // it has been renewed or deleted, and only a read can tell which
	}
}

// discard makes a session litter. Its version is empty if it is not known.
func (o *others) discard(s record.Session, version string) {
	if !o.missing[s] && !slices.Contains(o.litter, s) {
		o.litter = appendBounded(o.litter, s, maxLitter)
	}
	if version != "" {
		o.sightings[s] = Sighting{Version: version}
	}
}

// appendBounded appends to a list, and drops its oldest entry if it would grow past limit.
func appendBounded[T comparable](list []T, item T, limit int) []T {
	if len(list) >= limit {
		list = slices.Delete(list, 0, 1)
	}
	return append(list, item)
}

package machine

import (
	"cmp"
	"maps"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/lease/internal/record"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// watch finds the sessions that are no longer renewed. If every process read every session,
// the store's load would be the square of the fleet. So the callers of a name form a ring,
// and each watches only its successor. When that one seems lost, those behind it may be too,
// so the process sweeps: it lists all sessions, and lists them again a TTL later. It also sweeps
// when it opens a session, which clears away those that no record names.
type watch struct {
	view    vigil.View
	doubted map[record.Session]mono.Time // the callers that the detector does not vouch for, and when that stops counting

	successors map[record.Session]concern   // at most one for each name
	looked     mono.Time                    // when a successor was last read
	failed     map[record.Session]mono.Time // the successors whose last read failed, and when
	listAgain  mono.Time                    // until this, successors are read one at a time, because a List has failed

	sweep   bool                      // a sweep must begin
	awaited map[record.Session]string // the versions that sweeps have found, until they change or expire
}

// fewSuccessors is the most that take turns to be read. With more, each would wait too long
// for its turn, so one List reads them all. One or two names never cost the store that List.
const fewSuccessors = 2

// concern is how likely a successor is to be lost. Each rise starts a sweep.
type concern uint8

const (
	calm    concern = iota
	doubted         // by the detector
	overdue         // it has missed a renewal
)

// updateDoubts notes which callers the detector does not vouch for. One that is still a caller
// when it should have expired is evidently alive, and only cut off from this process.
func (m *Machine) updateDoubts() {
	was := m.watch.doubted
	m.watch.doubted = map[record.Session]mono.Time{}
	for _, n := range m.names {
		for _, c := range n.state.Table().Callers {
			member, _ := m.watch.view.Member(c.ID)
			vouched := member.Status == vigil.Trusted && member.Epoch == c.Epoch && member.Reason != vigil.ReasonPaused
			if vouched || member.Status == vigil.Unknown || c.Session == m.ledger.Session() || m.ledger.Gone(c) {
				continue
			}
			m.watch.doubted[c.Session] = cmp.Or(was[c.Session], m.now.Mono.Add(c.Session.TTL()+m.watchEvery))
		}
	}
}

func (m *Machine) isDoubted(s record.Session) bool { return m.now.Mono < m.watch.doubted[s] }

func (m *Machine) anyDoubt() bool {
	for s := range m.watch.doubted {
		if m.isDoubted(s) {
			return true
		}
	}
	return false
}

// updateWatch finds the successors, and drops what is known of sessions that are no longer watched.
func (m *Machine) updateWatch() {
	w := &m.watch
	was := w.successors
	w.successors = map[record.Session]concern{}
	if m.ledger.Session() == "" {
		w.sweep, w.awaited = true, nil
	} else {
		for _, n := range m.names {
			if s, ok := m.successor(n.state.Table()); ok {
				w.successors[s] = m.concernFor(s)
				w.sweep = w.sweep || w.successors[s] > was[s]
			}
		}
	}
	maps.DeleteFunc(w.failed, func(s record.Session, _ mono.Time) bool {
		_, isSuccessor := w.successors[s]
		return !isSuccessor
	})
	maps.DeleteFunc(w.awaited, func(s record.Session, version string) bool {
		seen, _ := m.ledger.Sighting(s)
		return seen.Version != version || seen.Last.Sub(seen.First) >= s.TTL()
	})
	m.ledger.Tidy(func(s record.Session) bool {
		_, isSuccessor := w.successors[s]
		return isSuccessor || w.awaited[s] != ""
	})
}

func (m *Machine) successor(t record.Table) (record.Session, bool) {
	self, _ := t.Find(m.ledger.Session())
	for i := range t.Callers {
		if c := t.Callers[(self+i)%len(t.Callers)]; c.Session != m.ledger.Session() && !m.ledger.Gone(c) {
			return c.Session, true
		}
	}
	return "", false
}

func (m *Machine) concernFor(s record.Session) concern {
	switch seen, _ := m.ledger.Sighting(s); {
	case seen.Last.Sub(seen.First) >= s.TTL()/2:
		return overdue
	case m.isDoubted(s):
		return doubted
	default:
		return calm
	}
}

// nextLook returns the successor to read next, and when. They take turns, but one that
// has never been read, or that would have expired by now, does not wait for its turn.
// A read that fails uses up a turn too, or a damaged session would keep the others from being read.
func (m *Machine) nextLook() (next record.Session, due mono.Time) {
	due = mono.Never
	oldest := mono.Never
	for _, s := range slices.Sorted(maps.Keys(m.watch.successors)) {
		seen, ok := m.ledger.Sighting(s)
		failedAt, failed := m.watch.failed[s]
		if !ok && !failed {
			return s, m.now.Mono
		}
		tried := max(seen.Last, failedAt)
		at := m.watch.looked.Add(m.watchEvery)
		if expiry := seen.First.Add(s.TTL()); ok && tried < expiry {
			at = min(at, expiry)
		}
		if at < due || (at == due && tried < oldest) {
			next, due, oldest = s, at, tried
		}
	}
	return next, due
}

func (m *Machine) lookDue() mono.Time {
	_, due := m.nextLook()
	return due
}

func (m *Machine) lookCall() errand {
	w := &m.watch
	s, _ := m.nextLook()
	w.looked = m.now.Mono
	if len(w.successors) > fewSuccessors && w.listAgain <= m.now.Mono {
		return errand{m.ledger.ListSessions(), func(reply safety.Reply) {
			if reply.Outcome != safety.Done {
				w.listAgain = m.now.Mono.Add(m.listAgainAfter)
			}
		}}
	}
	return errand{m.ledger.ReadSession(s), func(reply safety.Reply) {
		delete(w.failed, s)
		if reply.Outcome != safety.Done {
			w.failed[s] = m.now.Mono
		}
	}}
}

func (m *Machine) sweepDue() mono.Time {
	if m.ledger.Session() == "" {
		return mono.Never
	}
	due := m.nowIf(m.watch.sweep)
	for s := range m.watch.awaited {
		seen, _ := m.ledger.Sighting(s)
		due = min(due, seen.First.Add(s.TTL()))
	}
	return due
}

func (m *Machine) sweepCall() errand {
	return errand{m.ledger.ListSessions(), func(reply safety.Reply) {
		if reply.Outcome != safety.Done || !m.watch.sweep {
			return
		}
		m.watch.sweep, m.watch.awaited = false, map[record.Session]string{}
		for _, r := range reply.Records {
			if s, ok := record.SessionOf(r.Key); ok {
				m.watch.awaited[s] = r.Version
			}
		}
	}}
}

// nextVictim returns the session to delete next. Holders come first, since work waits for them.
func (m *Machine) nextVictim() (victim record.Session, holds bool) {
	expired := m.ledger.Expired()
	if m.ledger.Session() == "" {
		expired = nil // a process that asks for nothing only clears up after itself
	}
	for _, s := range expired {
		for _, n := range m.names {
			if slices.ContainsFunc(n.state.Table().Grants, func(g record.Grant) bool { return g.Session == s }) {
				return s, true
			}
		}
	}
	if all := slices.Concat(m.ledger.Litter(), expired); len(all) > 0 {
		return all[0], false
	}
	return "", false
}

func (m *Machine) expelDue() mono.Time {
	victim, _ := m.nextVictim()
	return m.nowIf(victim != "")
}

func (m *Machine) expelCall() errand {
	victim, holds := m.nextVictim()
	call, _ := m.ledger.Delete(victim)
	return errand{call, func(safety.Reply) {
		// All the lost holders are deleted before the one write that gives out their shards.
		if _, anotherHolds := m.nextVictim(); anotherHolds {
			m.schedule.turn = expel
		} else if holds {
			m.schedule.turn = read
		}
	}}
}

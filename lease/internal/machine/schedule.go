package machine

import (
	"fmt"
	"strings"

	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/problem"
	"github.com/vigil-fd/vigil/lease/internal/record"
	"github.com/vigil-fd/vigil/lease/internal/safety"
)

// chore is a reason to call the store. The two that keep the session go before all others.
// Those take turns in this order, so that none starves, and start from the first after a rest.
type chore uint8

const (
	renew  chore = iota // open or renew the session
	verify              // read the session, after a write whose outcome is unclear
	read
	write
	announce
	expel
	sweep
	look
	poll
	numChores
)

// chores says of each chore when it is due, and which call it makes then.
var chores = [numChores]struct {
	purpose string
	due     func(*Machine) mono.Time
	start   func(*Machine) errand
}{
	renew:    {"write its session", (*Machine).renewDue, (*Machine).sessionCall},
	verify:   {"read its session", (*Machine).verifyDue, (*Machine).sessionCall},
	read:     {"read a lease", (*Machine).readDue, (*Machine).readCall},
	write:    {"write a lease", (*Machine).writeDue, (*Machine).writeCall},
	announce: {"write the news", (*Machine).announceDue, (*Machine).announceCall},
	expel:    {"delete a session", (*Machine).expelDue, (*Machine).expelCall},
	sweep:    {"list the sessions", (*Machine).sweepDue, (*Machine).sweepCall},
	look:     {"read a session", (*Machine).lookDue, (*Machine).lookCall},
	poll:     {"poll", (*Machine).pollDue, (*Machine).pollCall},
}

// routineFailures is how often in a row a chore may fail before that is a problem.
// A stale connection fails one call, and a write that arrives late may fail the next.
const routineFailures = 2

// errand is a call, and what to do once the ledger has seen its reply. That may be nil.
type errand struct {
	call safety.Call
	then func(safety.Reply)
}

// schedule makes one call at a time.
type schedule struct {
	calling bool
	chore   chore  // of the call under way
	errand  errand // likewise
	err     error  // that the last call returned

	turn      chore
	batch     int       // writes that were waiting together, and have yet to be made
	next      mono.Time // when a chore is due, while no call is under way
	notBefore [numChores]mono.Time
	failures  [numChores]int // in a row
}

// goNext gives a chore the next turn, from the given time on.
func (s *schedule) goNext(c chore, at mono.Time) { s.turn, s.notBefore[c] = c, at }

// continueBatch lets the writes that were waiting together go before the chores that tidy up.
// A takeover of several names then fits into the burst of calls that client-go allows.
func (s *schedule) continueBatch() {
	if s.batch = max(s.batch-1, 0); s.batch > 0 {
		s.turn = write
	}
}

func (m *Machine) nowIf(due bool) mono.Time {
	if due {
		return m.now.Mono
	}
	return mono.Never
}

// call starts the chore whose turn it is, or finds out when the next is due.
func (m *Machine) call() {
	s := &m.schedule
	s.next = mono.Never
	if m.shutdown.done {
		return
	}
	order := [numChores]chore{renew, verify}
	for i := range numChores - read {
		order[read+i] = read + (max(s.turn, read)-read+i)%(numChores-read)
	}
	for _, c := range order {
		due := max(chores[c].due(m), s.notBefore[c])
		if due <= m.now.Mono {
			m.start(c)
			return
		}
		s.next = min(s.next, due)
	}
	s.turn, s.batch = read, 0
}

func (m *Machine) start(c chore) {
	s := &m.schedule
	if c >= read {
		s.turn = c + 1
	}
	s.calling, s.chore, s.errand = true, c, chores[c].start(m)
	call := s.errand.call
	m.out.Call, m.out.Timeout = &call, m.longestCall
	if m.ledger.Session() != "" {
		m.out.Timeout = min(max(m.ledger.Remaining(m.now)/2, m.shortestCall), m.longestCall)
	}
}

// Replied takes in the outcome of the call under way. err is the store's error, if there is one.
func (m *Machine) Replied(reply safety.Reply, err error) {
	s := &m.schedule
	s.calling, s.err = false, err
	hadSession := m.ledger.Session() != ""
	m.ledger.Apply(m.now, s.errand.call, reply)
	m.actOnFindings()
	if s.errand.then != nil {
		s.errand.then(reply)
	}

	switch {
	case reply.Outcome == safety.Failed:
		m.failed(s.chore, err)
	case reply.Outcome == safety.Conflict && s.chore == renew:
		m.failed(renew, err) // nobody else writes a session, so a store that keeps saying this is at fault
	case reply.Outcome == safety.Conflict && s.chore == expel:
		s.notBefore[expel] = m.now.Mono.Add(m.firstRetry) // somebody else is clearing up
	default:
		s.failures[s.chore] = 0
		m.resolve(problem.LeaseStoreFails, chores[s.chore].purpose)
	}
	// Most replies bear on no name, and to reconcile one costs time for each of its shards.
	opened := !hadSession && m.ledger.Session() != ""
	aboutNames := strings.HasPrefix(s.errand.call.Key, record.NamePrefix)
	doubtsMayEnd := len(m.watch.doubted) > 0
	m.changed = m.changed || opened || aboutNames || doubtsMayEnd
	m.updateWatch()
	if opened {
		// The store is back. What still fails will soon say so again.
		s.notBefore, s.failures = [numChores]mono.Time{}, [numChores]int{}
		for _, c := range chores {
			m.resolve(problem.LeaseStoreFails, c.purpose)
		}
	}
}

func (m *Machine) failed(c chore, err error) {
	s := &m.schedule
	limit := m.lastRetry
	if c < read || m.shutdown.telling {
		limit = m.lastRenewalRetry
	}
	s.notBefore[c] = m.now.Mono.Add(doubled(m.firstRetry, s.failures[c], limit))
	s.failures[c]++
	if s.failures[c] > routineFailures {
		// The chore may never be needed again, and then no success would end the problem.
		m.raiseFor(m.TTL, problem.LeaseStoreFails, chores[c].purpose, fmt.Sprint(err))
	}
	m.shutdown.noteFailure(err)
}

func (m *Machine) renewDue() mono.Time {
	switch {
	case m.ledger.Unsure() || !m.needsSession():
		return mono.Never
	case m.ledger.Session() == "":
		return m.now.Mono
	default:
		age := safety.Validity(m.TTL) - m.ledger.Remaining(m.now)
		return m.now.Mono.Add(m.renewEvery - age)
	}
}

func (m *Machine) verifyDue() mono.Time { return m.nowIf(m.ledger.Unsure()) }

func (m *Machine) sessionCall() errand { return errand{m.ledger.KeepSession(m.now, m.Random()), nil} }

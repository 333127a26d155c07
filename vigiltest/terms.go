package vigiltest

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

// Track puts a term on the timeline, and among those that [Fleet.CheckTerms] checks. Call it as
// the work begins, with [vigil.TermOf] of its context. name says what is held: a job, or one shard.
func (p *Process) Track(name string, term vigil.Term) {
	if p.dead() {
		return
	}
	if term == (vigil.Term{}) {
		p.fail("tracks the zero Term as %q: take the term from the context that Lead, Hold or Share gave to the work", name)
		return
	}
	p.fleet.terms.begin(name, &trackedTerm{Term: term, process: p, began: p.fleet.Now()})
}

// CheckTerms fails the test unless, so far and for each name given to [Process.Track], every
// term's token was higher than that of the one before, and no two terms were valid together for
// longer than overlap. With 0, they may not be valid together at any instant; a longer overlap
// is measured to within 10 ms. A dead process's term is not valid, and a paused one's may be.
//
// It also fails if no term was tracked, since the work has then never run.
// It may be called in a check, or after PlayService has returned.
func (f *Fleet) CheckTerms(overlap time.Duration) {
	f.t.Helper()
	if err := f.terms.check(overlap); err != nil {
		f.t.Fatalf("vigiltest: %v", err)
	}
}

// overlapResolution is how often terms are sampled while two overlap. A term can become valid only
// in a step, but it expires by the clock alone, between steps.
const overlapResolution = 10 * time.Millisecond

// termLog follows the terms of a fleet.
type termLog struct {
	mu         sync.Mutex
	byName     map[string]*succession
	contested  []*succession // those with several open terms, which alone need sampling
	nextSample time.Duration // the instant of the step that was last scheduled for sampling

	tokenFell error        // the first time that one did not rise
	longest   *termOverlap // nil until two terms have been valid together
}

// succession is the terms of one name.
type succession struct {
	name    string
	latest  *trackedTerm
	open    []*trackedTerm // those that may yet be valid, in order of their start
	overlap *termOverlap   // nil unless two were valid at the last sample
}

type trackedTerm struct {
	vigil.Term
	process *Process
	began   time.Duration
}

func (t *trackedTerm) String() string {
	return fmt.Sprintf("%s (token %d, since %v)", t.process.name, t.Token(), t.began)
}

func (t *trackedTerm) over() bool { return t.Context().Err() != nil || t.process.dead() }

// termOverlap is an unbroken stretch in which several terms were valid, and the two with which it began.
type termOverlap struct {
	name          string
	first, second *trackedTerm
	from, length  time.Duration
}

func (l *termLog) begin(name string, t *trackedTerm) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.byName[name]
	if s == nil {
		if l.byName == nil {
			l.byName = make(map[string]*succession)
		}
		s = &succession{name: name}
		l.byName[name] = s
	}
	if slices.ContainsFunc(s.open, func(open *trackedTerm) bool { return open.Term == t.Term }) {
		return // several calls of Lead share one term
	}
	t.process.fleet.journal.add(t.process, fmt.Sprintf("holds %q with token %d", name, t.Token()))
	if s.latest != nil && t.Token() <= s.latest.Token() && l.tokenFell == nil {
		l.tokenFell = fmt.Errorf("the tokens of %q do not rise: %v came after %v", name, t, s.latest)
	}
	s.latest, s.open = t, append(s.open, t)
	if len(s.open) == 2 {
		l.contested = append(l.contested, s)
	}
}

// sample looks at which terms are valid. It is called after each step, while every goroutine is blocked.
func (l *termLog) sample(n *Network) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.contested) == 0 {
		return
	}
	now := n.Now()
	for _, s := range l.contested {
		s.sample(now)
		if s.overlap == nil {
			continue
		}
		if l.longest == nil || s.overlap.length > l.longest.length {
			l.longest = s.overlap
		}
		if l.nextSample <= now {
			l.nextSample = now + overlapResolution
			n.After(overlapResolution, func() {})
		}
	}
	l.contested = slices.DeleteFunc(l.contested, func(s *succession) bool { return len(s.open) < 2 })
}

func (s *succession) sample(now time.Duration) {
	s.open = slices.DeleteFunc(s.open, (*trackedTerm).over)
	valid := slices.DeleteFunc(slices.Clone(s.open), func(t *trackedTerm) bool { return !t.Valid() })
	switch {
	case len(valid) < 2:
		s.overlap = nil
	case s.overlap == nil:
		s.overlap = &termOverlap{name: s.name, first: valid[0], second: valid[1], from: now}
	default:
		s.overlap.length = now - s.overlap.from
	}
}

func (l *termLog) check(allowed time.Duration) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch o := l.longest; {
	case len(l.byName) == 0:
		return errors.New("no process has tracked a term: either the work never ran, or it does not call Process.Track")
	case o != nil && (allowed <= 0 || o.length > allowed):
		return fmt.Errorf("two terms of %q were valid together for %v from %v, where %v is allowed: %v and %v",
			o.name, o.length, o.from, allowed, o.first, o.second)
	}
	return l.tokenFell
}

// Package health is the inside of vigil.Health. It is a package of its own so that
// the engine can read which checks fail, while users can only add checks.
//
// It says only what fails now. Each detector's engine damps that by its own Timeout.
package health

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"
	"unicode/utf8"
)

const (
	// maxChecks bounds the conditions that are set, and separately the running watchdogs.
	maxChecks = 1 << 16
	// maxMistakes bounds the mistakes that are remembered. The first few show the fault in the program.
	maxMistakes = 16
	// maxName bounds a check's name, in bytes.
	maxName = 255
	// minDuration refuses a bare number such as 5, which Go reads as nanoseconds.
	minDuration = time.Millisecond
)

// Clock is vigil.Clock, which this package cannot import.
type Clock interface {
	Now() time.Time
	AfterFunc(d time.Duration, f func()) Timer
}

// Timer is vigil.Timer.
type Timer interface {
	Stop() bool
	Reset(time.Duration) bool
}

type systemClock struct{}

func (systemClock) Now() time.Time                            { return time.Now() }
func (systemClock) AfterFunc(d time.Duration, f func()) Timer { return time.AfterFunc(d, f) }

// Finding is what is wrong with one check. The zero Finding means that it passes.
type Finding struct{ Check, Cause string }

// Report is the state of all checks at one moment.
type Report struct {
	Failing  []Finding // by name, and one for each name
	Mistakes []Finding // calls with a bad argument, oldest first; they fail no check
}

// Checks is a set of conditions, watchdogs and probes. The zero value uses the
// system's clock, and a nil *Checks ignores every call of Set, Watchdog and Probe.
//
// Only the Clock is called under the lock, so the engine may ask for a Report under its own.
type Checks struct {
	custom Clock // nil for the system's

	mu         sync.Mutex
	conditions map[string]Finding // what Set has failed, by the name that it was given
	failing    map[Finding]int    // how many checks have each finding
	mistakes   []Finding
	sweeper    sweeper
	listeners  []*func() // replaced and never changed, since it is read off the lock
	changed    bool      // the Report has changed since the lock was taken
}

// New returns an empty set of checks on the given clock.
func New(clock Clock) *Checks { return &Checks{custom: clock} }

func (c *Checks) clock() Clock {
	if c.custom == nil {
		return systemClock{}
	}
	return c.custom
}

// Listen has changed called, under no lock, after each change of the Report.
// Calls may overlap, and one may still be on its way when stop returns.
func (c *Checks) Listen(changed func()) (stop func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.listeners = append(slices.Clone(c.listeners), &changed)
	return func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.listeners = slices.DeleteFunc(slices.Clone(c.listeners), func(l *func()) bool { return l == &changed })
	}
}

// unlockAndNotify releases the lock, and then tells the listeners if the Report has changed.
func (c *Checks) unlockAndNotify() {
	changed, listeners := c.changed, c.listeners
	c.changed = false
	c.mu.Unlock()
	if !changed {
		return
	}
	for _, listener := range listeners {
		(*listener)()
	}
}

// Report returns what is wrong now.
func (c *Checks) Report() Report {
	c.mu.Lock()
	defer c.mu.Unlock()
	failing := slices.SortedFunc(maps.Keys(c.failing), func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Check, b.Check), cmp.Compare(a.Cause, b.Cause))
	})
	return Report{
		Failing:  slices.CompactFunc(failing, func(a, b Finding) bool { return a.Check == b.Check }),
		Mistakes: slices.Clone(c.mistakes),
	}
}

// Set is vigil.Health.Set.
func (c *Checks) Set(name string, err error) {
	if c == nil {
		return
	}
	cause := describe(err)
	c.mu.Lock()
	defer c.unlockAndNotify()
	shown := c.checkName(name)
	finding, isSet := c.conditions[name]
	switch {
	case err == nil:
		c.update(&finding, Finding{})
		delete(c.conditions, name)
	case !isSet && len(c.conditions) == maxChecks:
		c.noteMistake(shown, fmt.Sprintf("it is ignored, because %d conditions are set already", maxChecks))
	default:
		c.update(&finding, Finding{shown, cause})
		if c.conditions == nil {
			c.conditions = make(map[string]Finding)
		}
		c.conditions[name] = finding
	}
}

// describe returns an error's text, or "" for nil. That runs the application's code, so the
// lock must not be held. Package fmt survives an Error method that panics, as a nil pointer's may.
func describe(err error) string {
	if err == nil {
		return ""
	}
	return cmp.Or(fmt.Sprint(err), "an error with no text")
}

// update replaces one check's finding, which is kept at current.
func (c *Checks) update(current *Finding, next Finding) {
	previous := *current
	if previous == next {
		return
	}
	*current = next
	if previous != (Finding{}) {
		c.failing[previous]--
		if c.failing[previous] == 0 {
			delete(c.failing, previous)
			c.changed = true
		}
	}
	if next != (Finding{}) {
		if c.failing == nil {
			c.failing = make(map[Finding]int)
		}
		c.failing[next]++
		c.changed = c.changed || c.failing[next] == 1
	}
}

// checkName returns the name to show in logs and metrics. A bad one is
// quoted and cut short, and noted as a mistake.
func (c *Checks) checkName(name string) string {
	printable := utf8.ValidString(name) && !strings.ContainsFunc(name, unicode.IsControl)
	if name != "" && len(name) <= maxName && printable {
		return name
	}
	shown := fmt.Sprintf("%.40q", name)
	c.noteMistake(shown, fmt.Sprintf("its name must be 1 to %d bytes of printable text", maxName))
	return shown
}

// checkDuration reports whether d is usable, and notes a mistake if not.
func (c *Checks) checkDuration(name string, d time.Duration) bool {
	if d < minDuration {
		c.noteMistake(name, fmt.Sprintf("it is ignored, because its duration is %v: use %v or more", d, minDuration))
	}
	return d >= minDuration
}

// noteMistake remembers a check's latest mistake for good, since the program that made it still runs.
func (c *Checks) noteMistake(name, cause string) {
	mistake := Finding{name, cause}
	at := slices.IndexFunc(c.mistakes, func(m Finding) bool { return m.Check == name })
	switch {
	case at >= 0:
		c.changed = c.changed || c.mistakes[at] != mistake
		c.mistakes[at] = mistake
	case len(c.mistakes) < maxMistakes:
		c.mistakes = append(c.mistakes, mistake)
		c.changed = true
	}
}

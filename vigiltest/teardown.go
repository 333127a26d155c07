package vigiltest

import (
	"context"
	"fmt"
	"runtime/pprof"
	"slices"
	"strings"
	"testing/synctest"
	"time"
)

// end stops the living processes as planned, then lets the dead unwind, and looks for what is left.
func (f *Fleet) end() {
	defer synctest.Wait()
	defer close(f.over)
	defer close(f.idle)
	f.journal.close()

	var resumed time.Duration // a check may have left a process paused, which must not use up its grace period
	f.change(mark{text: "the story is over, and every process is asked to stop"}, func() {
		f.endHangs()
		for _, p := range f.all {
			if !p.host.crashed {
				resumed = max(resumed, p.host.thaws, p.host.machine.clock.since)
			}
		}
	})
	for _, p := range f.all {
		p.askToStop()
	}
	f.runUntilAll(later(max(resumed-f.Now(), 0), gracePeriod), (*Process).dead)
	for _, p := range f.all {
		if !p.dead() {
			p.fail("has not returned %v after its context ended. Its goroutines:\n%s", gracePeriod, p.goroutines(goroutineProfile()))
			f.endProcess(p.config.ID, processExited)
		}
	}

	for _, p := range f.all {
		f.mu.Lock()
		p.unwinding = true
		f.release(p.host)
		f.mu.Unlock()
		p.host.AfterFunc(0, p.cancel)
	}
	f.Run(0)
	f.runUntilAll(gracePeriod, (*Process).hasReturned)
	f.reportLeaks()
}

func (p *Process) hasReturned() bool {
	p.fleet.mu.Lock()
	defer p.fleet.mu.Unlock()
	return p.returned
}

// runUntilAll runs until done holds for every process, or for limit at most.
func (f *Fleet) runUntilAll(limit time.Duration, done func(*Process) bool) {
	end := later(f.Now(), limit)
	pending := func(p *Process) bool { return !done(p) }
	for more := true; more && slices.ContainsFunc(f.all, pending); {
		_, more = f.step(end)
	}
}

// reportLeaks fails the test if a process still has a goroutine. One that is only
// finishing a wait is no leak, so it gets a grace period.
func (f *Fleet) reportLeaks() {
	profile := goroutineProfile()
	if !slices.ContainsFunc(f.all, func(p *Process) bool { return p.goroutines(profile) != "" }) {
		return
	}
	f.Run(gracePeriod)
	profile = goroutineProfile()
	for _, p := range f.all {
		if stacks := p.goroutines(profile); stacks != "" {
			p.fail("has leaked a goroutine, which still runs %v after its context ended:\n%s", gracePeriod, stacks)
		}
	}
}

// label is the profiler label of the process's goroutines. Tests that run in parallel do not share one.
func (p *Process) label() string { return fmt.Sprintf("process %p", p) }

// adoptGoroutine labels the calling goroutine as the process's, for the length of one call.
// Each goroutine that it starts inherits the label, and passes it on in turn.
func (h *Host) adoptGoroutine() {
	if h.process != nil {
		pprof.SetGoroutineLabels(h.process.labels)
	}
}

// goroutineProfile returns a paragraph for each distinct stack in the program, with its labels.
func goroutineProfile() []string {
	pprof.SetGoroutineLabels(context.Background())
	var b strings.Builder
	_ = pprof.Lookup("goroutine").WriteTo(&b, 1) // a Builder cannot fail
	return strings.Split(b.String(), "\n\n")
}

// goroutines returns the process's stacks in a profile, or "" if it has none.
func (p *Process) goroutines(profile []string) string {
	var b strings.Builder
	for _, stack := range profile {
		_, frames, ours := strings.Cut(stack, `"`+p.label()+`"`)
		if !ours {
			continue
		}
		for frame := range strings.Lines(frames) {
			// A frame is "#", an address, a function and a place, with tabs between them.
			if fields := strings.FieldsFunc(frame, func(r rune) bool { return r == '\t' || r == '\n' }); len(fields) == 4 {
				fmt.Fprintf(&b, "\t%s\n\t\t%s\n", fields[2], fields[3])
			}
		}
		b.WriteString("\n")
	}
	return b.String()
}

func firstLine(text string) string {
	line, _, _ := strings.Cut(text, "\n")
	return line
}

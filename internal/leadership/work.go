package leadership

import (
	"context"
	"errors"
	"fmt"

	"github.com/vigil-fd/vigil"
)

// run is one call of the application's work.
type run struct{ cancel context.CancelCauseFunc }

// Work is what the application is doing about the lead.
type Work struct {
	InLead   bool // a call of Lead is waiting for a term, or is in one
	Returned bool // this term's work has returned without being told to, and no other runs
	// Interrupted says that some work returned after it had found its term invalid. A short pause
	// makes a term invalid without ending it, and such work expects to be called again.
	Interrupted bool
}

// Work returns what the application is doing.
func (o *Outcome) Work() Work {
	o.mu.Lock()
	defer o.mu.Unlock()
	return Work{InLead: o.calls > 0, Returned: o.returned && len(o.running) == 0, Interrupted: o.interrupted}
}

// Lead calls work once in each term, until ctx ends or closed is closed. Its own errors begin with name.
func (o *Outcome) Lead(ctx context.Context, name string, closed <-chan struct{}, work func(context.Context)) error {
	if work == nil {
		return errors.New(name + ": Lead needs a function to call")
	}
	o.change(func() { o.calls++ })
	defer o.change(func() { o.calls-- })
	for ctx.Err() == nil {
		select {
		case <-o.serve(ctx, work):
		case <-ctx.Done():
		case <-closed:
			if ctx.Err() == nil {
				return fmt.Errorf("%s: %w", name, vigil.ErrClosed)
			}
		}
	}
	return ctx.Err()
}

// serve runs work if a term is under way. It returns a channel that is closed once the
// next term has begun, which may be while work is still running.
func (o *Outcome) serve(ctx context.Context, work func(context.Context)) (nextTerm <-chan struct{}) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	r := &run{cancel}
	o.mu.Lock()
	nextTerm, open, t := o.nextTerm, o.open, o.Term()
	if open {
		o.running[r] = struct{}{}
	}
	o.mu.Unlock()
	if !open {
		return nextTerm
	}

	o.notify()
	defer o.change(func() {
		delete(o.running, r)
		switch {
		case ctx.Err() != nil:
		case t.FoundInvalid():
			o.interrupted = true
		default:
			o.returned = true
		}
	})
	work(t.Attach(ctx))
	return nextTerm
}

// change calls f under the lock, and then WorkChanged.
func (o *Outcome) change(f func()) {
	o.mu.Lock()
	f()
	o.mu.Unlock()
	o.notify()
}

func (o *Outcome) notify() {
	if o.WorkChanged != nil {
		o.WorkChanged()
	}
}

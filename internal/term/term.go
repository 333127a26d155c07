// Package term is the inside of vigil.Term. It has the methods that the application must not
// have: those that begin, prolong and end a term.
package term

import (
	"context"
	"fmt"
	"sync/atomic"
)

// The causes with which a work's context ends. Package vigil exports and describes them.
var (
	ErrHandover = fmt.Errorf("the work is being handed over: %w", context.Canceled)
	ErrDeposed  = fmt.Errorf("the term is over: %w", context.Canceled)
)

// Term is one spell of leading, or of holding a lease. The zero Term has ended.
// Its methods are safe for concurrent use.
type Term struct{ state *state }

type state struct {
	token        int64
	deadline     *Deadline
	ended        atomic.Bool // repeats ctx.Err, which may take a lock
	foundInvalid atomic.Bool
	ctx          context.Context
	cancel       context.CancelCauseFunc
}

// Begin returns a term that is valid until End, except while deadline has passed.
// Many terms may share a deadline. With a nil one, only End makes the term invalid.
func Begin(token int64, deadline *Deadline) Term {
	t := Term{&state{token: token, deadline: deadline}}
	t.state.ctx, t.state.cancel = context.WithCancelCause(t.Attach(context.Background()))
	return t
}

// End makes the term invalid for good, and then cancels its context with ErrDeposed.
func (t Term) End() {
	if t.state != nil {
		t.state.ended.Store(true)
		t.state.cancel(ErrDeposed)
	}
}

// Token returns the token that Begin was given.
func (t Term) Token() int64 {
	if t.state == nil {
		return 0
	}
	return t.state.token
}

// Valid is InForce for the application. It notes an answer of false, for FoundInvalid.
func (t Term) Valid() bool {
	valid := t.InForce()
	if !valid && t.state != nil {
		t.state.foundInvalid.Store(true)
	}
	return valid
}

// InForce reports whether the term has not ended, and its deadline has not passed.
func (t Term) InForce() bool {
	s := t.state
	// The end is looked at last. A shared deadline may be moved on after this term has ended.
	return s != nil && (s.deadline == nil || !s.deadline.Passed()) && !s.ended.Load()
}

// FoundInvalid reports whether Valid has ever returned false.
func (t Term) FoundInvalid() bool { return t.state != nil && t.state.foundInvalid.Load() }

// Context returns a context that End cancels, and that carries the term.
func (t Term) Context() context.Context {
	if t.state == nil {
		ctx, cancel := context.WithCancelCause(context.Background())
		cancel(ErrDeposed)
		return ctx
	}
	return t.state.ctx
}

type contextKey struct{}

// Attach returns a context that carries the term. The term's end does not cancel it.
func (t Term) Attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, contextKey{}, t)
}

// Of returns the term that ctx carries, or the zero Term.
func Of(ctx context.Context) Term {
	t, _ := ctx.Value(contextKey{}).(Term)
	return t
}

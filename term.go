package vigil

import (
	"context"

	"github.com/vigil-fd/vigil/internal/term"
)

// When a work's context ends, [context.Cause] gives one of these, unless the caller's own
// context ended it. Both wrap [context.Canceled].
var (
	// ErrHandover says that the work moves as planned: finish what is in hand. The term
	// stays valid until the work returns, or the time allowed for draining has passed.
	ErrHandover = term.ErrHandover

	// ErrDeposed says that the term is over: stop now.
	ErrDeposed = term.ErrDeposed
)

// Term is one spell of leading a cluster, or of holding a lease. The zero Term has the token 0,
// and is never valid. The methods are safe for concurrent use.
type Term term.Term

// TermOf returns the term of a context that cluster's Lead, or lease's Hold or Share, gave to
// the work, or of a context made from that one. For any other it returns the zero Term.
func TermOf(ctx context.Context) Term { return Term(term.Of(ctx)) }

// Token returns a number that is higher than that of every earlier term of this lease or cluster.
// Send it with each write, and have the store refuse a token that is lower than one it has seen.
func (t Term) Token() int64 { return term.Term(t).Token() }

// Valid reports whether this process may act now. It reads the clock, so it is false as soon as
// a process wakes from a long pause. It takes no lock and allocates nothing. A process can still
// be paused just after the check, and only the token guards against that.
func (t Term) Valid() bool { return term.Term(t).Valid() }

// Context returns a context that ends with the term itself. In a planned hand-over it outlasts
// the work's context, so it is the one to use while winding down.
func (t Term) Context() context.Context { return term.Term(t).Context() }

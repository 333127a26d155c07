package evidence

import (
	"time"

	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// firstPenalty is for how many of the detector's periods evidence is ignored after its first error.
const firstPenalty = 30

// Credibility says whether the evidence about one instance of a peer is believed. It is ignored
// for twice as long after each error, so a source that keeps lying does ever less harm.
type Credibility struct {
	errors       int
	penalty      time.Duration
	ignoredUntil mono.Time
}

// Believes reports whether evidence that comes now counts.
func (c *Credibility) Believes(now mono.Time) bool { return now >= c.ignoredUntil }

// IgnoredUntil returns when evidence counts again.
func (c *Credibility) IgnoredUntil() mono.Time { return c.ignoredUntil }

// Penalty returns for how long evidence was ignored after its last error.
func (c *Credibility) Penalty() time.Duration { return c.penalty }

// Errors returns how often the evidence has been wrong.
func (c *Credibility) Errors() int { return c.errors }

// WasWrong notes that the instance has disproved evidence on which this node had acted.
// period is the time that the detector needs for a verdict without evidence.
func (c *Credibility) WasWrong(now mono.Time, period time.Duration) {
	c.errors++
	c.penalty = min(max(2*c.penalty, firstPenalty*period), engine.MaxTimeout)
	c.ignoredUntil = now.Add(c.penalty)
}

package impact

import "github.com/vigil-fd/vigil/internal/node"

// timerBased is the paper's Algorithm 2. An answer counts as soon as it comes,
// and a member drops out only when a round's deadline passes, so the levels do
// not dip at the start of a round.
type timerBased struct{ *monitor }

func (t timerBased) begin(now node.Time) { t.due = now + t.port.Timeout }

func (t timerBased) answered(_ node.Time, m *member) { t.trust(m) }

func (timerBased) left(*member)     {}
func (timerBased) review(node.Time) {}

func (t timerBased) expire(now node.Time) {
	if t.over {
		t.nextRound(now)
		return
	}
	t.endRound()
	t.due = t.began + t.port.Interval
}

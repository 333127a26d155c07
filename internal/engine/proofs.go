package engine

import (
	"log/slog"

	"github.com/vigil-fd/vigil"
)

// maxKeptProofs is how many proofs, the latest, a subscriber that has fallen behind still gets.
const maxKeptProofs = 1024

// ProveReplaced tells the subscribers of the proven exit of an instance that is not the one in the
// View, as after a quick restart. The member's present state follows in an event of its own, so
// that the last event about a member always agrees with the View.
func (p *Port) ProveReplaced(id vigil.ID, epoch uint64) {
	present := p.Member(id)
	if present.Status == vigil.Unknown {
		return // no subscriber has heard of the member
	}
	exited := vigil.Member{ID: id, Status: vigil.Suspected, Reason: vigil.ReasonExited, Proven: true, Epoch: epoch, Since: p.watch.wall}
	p.changes = append(p.changes, vigil.Event{Member: exited, Was: present.Status}, vigil.Event{Member: present, Was: exited.Status})
	p.logLine(verdictTopic, slog.LevelInfo, "the exit of a member's earlier instance is proven", About(id))
}

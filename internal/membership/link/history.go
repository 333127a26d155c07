package link

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/evidence"
	"github.com/vigil-fd/vigil/internal/wire"
)

// history keeps what closed links had learnt, for the next link with the same instance. If
// each new link started from the base timeout, a slow path would never stop timing out.
//
// Invariant: it has at most wire.MaxMembers entries, and takes no memory while it has none.
type history struct {
	byID map[vigil.ID]closedLink
}

type closedLink struct {
	epoch        uint64
	learnt       learnt
	smallPackets bool
}

func (h *history) remember(id vigil.ID, l closedLink) {
	timeoutIsNew := !l.learnt.timedOut && l.learnt.timeout.AtBase()
	evidenceIsNew := l.learnt.claim == noClaim && l.learnt.credibility == evidence.Credibility{}
	if timeoutIsNew && evidenceIsNew && !l.smallPackets {
		return
	}
	if h.byID == nil || len(h.byID) >= wire.MaxMembers {
		h.byID = make(map[vigil.ID]closedLink)
	}
	h.byID[id] = l
}

func (h *history) recall(id vigil.ID, epoch uint64) (closedLink, bool) {
	closed, ok := h.byID[id]
	return closed, ok && closed.epoch == epoch
}

func (h *history) forget(id vigil.ID) {
	delete(h.byID, id)
	if len(h.byID) == 0 {
		h.byID = nil
	}
}

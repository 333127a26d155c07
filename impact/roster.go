package impact

import (
	"fmt"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/idlist"
	"github.com/vigil-fd/vigil/internal/mono"
	"github.com/vigil-fd/vigil/internal/wire"
)

// roster is whom a monitor queries, and whose answers it takes. Only the application
// changes it, so no packet can make it grow.
//
// Invariants:
//   - targets has one entry for each of peers, in order, and byTag indexes exactly those.
//   - members has each ID of the peers and of the policy once, but for this node's.
//     byID and byIDHash index exactly those.
//   - A target's member, if it has one, is in members, and lists it among its targets.
type roster struct {
	peers   []vigil.Peer
	targets []*target
	members []*member

	byTag    map[uint64]*target
	byID     map[vigil.ID]*member
	byIDHash map[uint64]*member
}

// addition says when the application changed the roster.
type addition struct {
	at    mono.Time
	round uint64
}

// update keeps what is known of the targets and members that stay, and forgets the others.
func (r *roster) update(port *engine.Port, policy *compiledPolicy, peers []vigil.Peer, added addition) {
	old := *r
	*r = roster{
		peers:    peers,
		byTag:    make(map[uint64]*target),
		byID:     make(map[vigil.ID]*member),
		byIDHash: make(map[uint64]*member),
	}
	r.addTargets(port, &old, added)
	for _, subset := range policy.subsets {
		for _, m := range subset.members {
			if m.id != port.ID {
				r.addMember(&old, m.id, added)
			}
		}
	}
	r.rebind(&old)
	r.publish(port, &old)
}

// addTargets makes or carries over a target for each peer, and marks the other old targets as removed.
func (r *roster) addTargets(port *engine.Port, old *roster, added addition) {
	oldTargets := make(map[vigil.Peer]*target, len(old.targets))
	for _, t := range old.targets {
		oldTargets[t.peer] = t
		t.removed = true // unless it is found again below
	}
	for _, peer := range r.peers {
		t, known := oldTargets[peer]
		if !known {
			t = newTarget(peer, newTag(port), added.at)
		}
		t.removed = false
		r.targets = append(r.targets, t)
		r.byTag[t.tag] = t

		if peer.ID == "" {
			continue
		}
		t.member = r.addMember(old, peer.ID, added)
		t.member.listed = true
		if !known {
			t.member.addedIn = added.round
		}
	}
}

// addMember returns the member with an ID, which it carries over or makes if r lacks it.
func (r *roster) addMember(old *roster, id vigil.ID, added addition) *member {
	if m, ok := r.byID[id]; ok {
		return m
	}
	m, ok := old.byID[id]
	if !ok {
		m = &member{id: id, addedIn: added.round, addedAt: added.at, lastLeave: leaveRecord{at: mono.BeforeStart}}
	}
	m.listed = false
	m.targets = nil
	r.members = append(r.members, m)
	r.byID[id] = m
	r.byIDHash[wire.Hash(id)] = m
	return m
}

// rebind brings the ties between targets and members up to date.
func (r *roster) rebind(old *roster) {
	for _, t := range old.targets {
		if t.removed && t.member != nil && t.member.addr == t.peer.Addr {
			t.member.addr = ""
		}
	}
	for _, t := range r.targets {
		m := t.member
		// An entry without an ID loses the member that it had learnt, if that member has
		// been removed or now has an entry of its own.
		stillLearnt := m != nil && !m.listed && r.byID[m.id] == m
		switch {
		case t.peer.ID == "" && !stillLearnt:
			t.member = nil
			t.answered = false
		case m.addr == "":
			m.addr = t.peer.Addr
		}
		if t.member != nil {
			t.member.targets = append(t.member.targets, t)
		}
	}
}

// publish shows in the View which members have gone, come or moved.
func (r *roster) publish(port *engine.Port, old *roster) {
	for _, m := range old.members {
		if r.byID[m.id] == nil {
			port.Forget(m.id)
		}
	}
	for _, m := range r.members {
		shown := port.Member(m.id)
		if shown.ID == "" || shown.Addr != m.addr {
			port.Set(m.record())
		}
	}
}

// identify returns the member for which a message from t may count, or nil. One
// address never stands for two members at a time, whatever it claims.
func (r *roster) identify(t *target, idHash uint64) *member {
	claimed, present := r.byIDHash[idHash], t.member
	if claimed == nil || claimed == present {
		return claimed
	}
	// Only an entry without an ID can change its member, and only to one that has no entry of its own.
	if t.peer.ID != "" || claimed.listed {
		return nil
	}
	// The present member must first have stopped counting at this address.
	if present != nil && present.addr == t.peer.Addr {
		stillCounts := present.answered || present.status == vigil.Trusted
		if stillCounts {
			return nil
		}
	}
	return claimed
}

// checkAddresses makes sure that there is somewhere to query each node of the policy.
// A peer without an ID may turn out to be any one of them.
func checkAddresses(policy *compiledPolicy, self vigil.ID, peers []vigil.Peer) error {
	listed := map[vigil.ID]bool{self: true}
	withoutID := 0
	for _, peer := range peers {
		listed[peer.ID] = true
		if peer.ID == "" {
			withoutID++
		}
	}
	var missing []vigil.ID
	for id := range policy.members {
		if !listed[id] {
			missing = append(missing, id)
		}
	}
	if len(missing) <= withoutID {
		return nil
	}
	slices.Sort(missing)
	return fmt.Errorf("there is no address for %s of the policy: add a peer for each node", listIDs(missing))
}

// listIDs quotes the first few IDs for a message, and counts the rest.
func listIDs(ids []vigil.ID) string { return idlist.Quoted(ids, 5) }

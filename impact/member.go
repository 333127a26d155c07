package impact

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/mono"
)

// member is a node that the monitor judges. However many processes or addresses
// answer in its name, it has one status and supplies its weight once.
//
// Invariant: a member that is Trusted or Left has an epoch.
type member struct {
	id       vigil.ID
	status   vigil.Status
	answered bool      // in this round
	listed   bool      // an entry of Config.Peers has its ID
	addedIn  uint64    // the round in whose middle it last got a new address
	addedAt  mono.Time // when it joined the roster
	targets  []*target // those whose member it is

	instances instances
	exit      exitWatch

	// These describe the instance that the View shows.
	epoch     uint64
	addr      vigil.Addr // as configured
	source    vigil.Addr // from which its answers come, for the log
	locatedIn uint64     // the last round in which it answered there

	unhealthy  bool      // it says that its service is not working
	healthAsOf mono.Time // the timestamp that it echoed when it last told of its health

	lastLeave leaveRecord
}

// leaveRecord says which instance sent a leave message, and when that arrived.
type leaveRecord struct {
	epoch uint64
	at    mono.Time
}

// record returns the member as the View shows it.
func (m *member) record() vigil.Member {
	r := vigil.Member{ID: m.id, Status: m.status, Epoch: m.epoch, Addr: m.addr}
	if m.epoch != 0 {
		r.Hops = 1
	}
	if m.status == vigil.Suspected && m.exit.state == exited {
		r.Reason = vigil.ReasonExited
	}
	if m.status == vigil.Trusted && m.unhealthy {
		r.Reason = vigil.ReasonUnhealthy
	}
	return r
}

// locate notes where the current instance has answered. One that answers at several addresses
// keeps the first, so that its Addr does not change with every round. It moves only when that
// address has stopped leading to it, as a load balancer's does when it picks another node.
func (m *member) locate(t *target, epoch uint64, source vigil.Addr, round uint64) {
	samePlace := t.peer.Addr == m.addr && source == m.source
	placeWorks := m.addr != "" && round-m.locatedIn <= takeoverRounds
	if epoch == m.epoch && placeWorks && !samePlace {
		return
	}
	m.epoch = epoch
	m.addr = t.peer.Addr
	m.source = source
	m.locatedIn = round
}

// leftSince reports whether an instance's leave message arrived after the query that it
// echoes was sent. Such an answer was overtaken by the leave message, and must not undo it.
// Such a leave message is a copy of the first.
func (m *member) leftSince(epoch uint64, queriedAt mono.Time) bool {
	return epoch == m.lastLeave.epoch && queriedAt <= m.lastLeave.at
}

// exitedSince is like leftSince, for an exit that the kernel has reported.
func (m *member) exitedSince(epoch uint64, queriedAt mono.Time) bool {
	return m.exit.state == exited && epoch == m.exit.epoch && queriedAt < m.exit.reportedAt
}

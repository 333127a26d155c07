package omega

import (
	"log/slog"
	"slices"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file has the machine's side of the methods of Detector, and of Config.Health.

func (m *machine) resign(now mono.Time) {
	if m.election.choseSelf() {
		m.election.resigning = true
		m.rule.resign(now)
		m.finishStep(now)
		m.election.resigning = false
	}
}

func (m *machine) setEligible(now mono.Time, eligible bool) {
	m.election.eligible = eligible
	m.finishStep(now)
}

func (m *machine) setUnhealthy(now mono.Time, unhealthy bool) {
	m.election.unhealthy, m.election.urgent = unhealthy, true
	m.finishStep(now)
}

func (m *machine) addPeer(now mono.Time, peer vigil.Peer) error {
	added, err := m.peers.add(now, peer)
	if added != nil && added.epoch == 0 && added.status == vigil.Unknown {
		m.rule.expect(now, added)
	}
	m.finishStep(now)
	return err
}

func (m *machine) removePeer(now mono.Time, peer vigil.Peer) error {
	err := m.peers.remove(peer)
	m.finishStep(now)
	return err
}

func (m *machine) setQuorum(now mono.Time, size int) {
	if size == m.quorum.size {
		return
	}
	m.port.Info("the quorum changed", engine.Subject{}, slog.Int("quorum", size), slog.Int("was", m.quorum.size))
	if m.quorum.size < 2 {
		m.lease.startCounting(now)
	}
	m.quorum.size = size
	m.election.urgent = true
	m.finishStep(now)
	m.diagnoseQuorumSize()
}

func (m *machine) leave(now mono.Time) {
	if m.rule.sendsHeartbeats() || m.withdraws() {
		m.sendHeartbeat(now, flagLeave)
	}
	m.named, m.role = "", roleClosed
	m.port.AfterPublish(m.outcome.Close)
	m.port.AfterPublish(m.rejoins.feed.Close)
}

// candidates returns the leader, and then the others who could lead, best first.
func (m *machine) candidates() []vigil.ID {
	if m.named == "" {
		return nil
	}
	ids := []vigil.ID{m.named}
	for _, c := range slices.SortedFunc(slices.Values(m.rule.candidates()), candidate.compare) {
		if c.id != m.named {
			ids = append(ids, c.id)
		}
	}
	return ids
}

func (m *machine) fillStats(now mono.Time, stats *vigil.Stats) {
	stats.Links = m.roster.linkStats()
	common := m.sent.lag(m.roster.members)
	stats.Lag = max(stats.Lag, common.Lag())
	stats.SaveError = m.saver.failureAt(now)
	if m.named == "" {
		stats.Unready = "there is no leader"
	}
}

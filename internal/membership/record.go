package membership

import (
	"github.com/vigil-fd/vigil/internal/engine"
	"github.com/vigil-fd/vigil/internal/membership/table"
	"github.com/vigil-fd/vigil/internal/mono"
)

// This file has what a member says about itself: its metadata, its health and its traits.

func (m *machine[V]) setMeta(now mono.Time, meta string) {
	me := *m.tables.Me()
	me.Meta = meta
	m.revise(now, me)
}

var _ engine.HealthListener = (*machine[int])(nil)

// HealthChanged implements engine.HealthListener.
func (m *machine[V]) HealthChanged(now mono.Time) {
	me := *m.tables.Me()
	me.Unhealthy = m.port.Unhealthy()
	m.revise(now, me)
}

func (m *machine[V]) setTraits(now mono.Time, traits string) {
	me := *m.tables.Me()
	me.Traits = traits[:min(len(traits), table.MaxTraits)]
	if m.extension == nil {
		m.tables.SetMe(me) // the Extension is still being made, and the first rebuild comes after that
		return
	}
	m.revise(now, me)
}

// revise publishes this node's record under a new version, unless nothing in it has changed.
func (m *machine[V]) revise(now mono.Time, me table.Record) {
	if me == *m.tables.Me() || m.hasLeft() {
		return
	}
	m.publish(me)
	m.rebuild(now) // so that the caller's next View shows it
	m.scheduleFlush(now)
}

// take notes the record that the View is about to show. A bare copy of the version that it shows
// already has passed through a released node, and must not undo what a fuller copy has said.
func (s *memberState) take(record *table.Record, sameEpoch bool) {
	if sameEpoch && record.Version == s.version && record.IsBare() {
		return
	}
	s.version, s.unhealthy, s.traits = record.Version, record.Unhealthy, record.Traits
}

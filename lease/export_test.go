package lease

import "math/rand/v2"

// Seed makes the names of a Manager's sessions follow from source, so that a test can be replayed.
func (m *Manager) Seed(source rand.Source) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.machine.Random = source.Uint64
}

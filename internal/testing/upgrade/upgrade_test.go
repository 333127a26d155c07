package upgrade

import "testing"

// One test holds all the cases, so that each release is linked in only once.
func TestMixedClusters(t *testing.T) {
	WithReleases(t, ".", func(t *testing.T, r Release) {
		runDetectors(t, r)
		t.Run("health", func(t *testing.T) { runHealth(t, r) })
		if r.StartCluster != nil {
			t.Run("cluster", func(t *testing.T) { runCluster(t, r) })
		}
		if r.startMemberlist != nil {
			t.Run("memberlist", func(t *testing.T) { runMemberlist(t, r) })
		}
	})
}

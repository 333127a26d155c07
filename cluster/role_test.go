package cluster_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/vigiltest"
)

func TestAWitnessVotesAndNeverLeads(t *testing.T) {
	f := ledFleet(t, 3, withRoles(cluster.RoleWitness, "n1"))
	f.Node("n1").SetEligible(true)
	f.Run(second)
	assert.Equal(t, []vigil.ID{"n0", "n2"}, f.Node("n2").Candidates())
	assert.Equal(t, cluster.RoleWitness, f.Node("n2").Role("n1"))
	member, _ := f.Node("n2").View().Member("n1")
	assert.Equal(t, ";i", member.Meta, "so that an earlier release does not wait for it to lead")

	f.Crash("n0")
	leader, _ := f.awaitLeader(2 * timeout)
	assert.Equal(t, vigil.ID("n2"), leader)
}

func TestAFleetOfWorkersHasNoElectionAndNoProblemAboutOne(t *testing.T) {
	f := newFleet(t, vigiltest.NewNetwork(1), 3, withRoles(cluster.RoleWorker, ids(0, 3)...))
	f.StartAll(second)
	requireCalm := func() {
		f.Run(minute)
		for _, id := range f.Running() {
			stats := f.Node(id).Stats()
			assert.Empty(t, stats.Problems)
			assert.Empty(t, stats.Unready)
		}
		f.requireNoLeader(f.Running()...)
	}
	requireCalm()

	f.Start("full") // the only seed is a worker, which must hold the first election for it
	f.awaitLeader(2 * timeout)
	f.Stop("full")
	requireCalm()
}

func TestANodeMayRestartInAnotherRole(t *testing.T) {
	var workers []vigil.ID
	f := podFleet(t, 1, 4, func(cfg *vigil.Config, o *cluster.Options) { withRoles(cluster.RoleWorker, workers...)(cfg, o) })
	f.each(ids(0, 3), 2*timeout, func(id vigil.ID) {
		workers = append(workers, id)
		f.Crash(id)
		f.Start(id)
	})
	leader, _ := f.awaitLeader(timeout)
	assert.Equal(t, []vigil.ID{"n3"}, f.Node(leader).Voters())
	assert.NoError(t, f.terms.Brief(timeout))
}

func TestRolesHaveNames(t *testing.T) {
	var role cluster.Role
	require.NoError(t, role.UnmarshalText([]byte("observer")))
	assert.Equal(t, cluster.RoleObserver, role)
	assert.ErrorContains(t, role.UnmarshalText([]byte("boss")), `use one of ["full" "witness" "worker" "observer"]`)
	_, err := cluster.Role(9).MarshalText()
	assert.ErrorContains(t, err, "Role(9) is not a role")
	_, err = cluster.Start(vigiltest.NewNetwork(1).Config("a"), &cluster.Options{Role: 9})
	assert.ErrorContains(t, err, "Options.Role is 9")
}

// withHealth gives each node a Health, and keeps it in the map.
func withHealth(all map[vigil.ID]*vigil.Health) option {
	return func(cfg *vigil.Config, _ *cluster.Options) {
		cfg.Health = vigil.NewHealth(cfg.Clock)
		all[cfg.ID] = cfg.Health
	}
}

var errBroken = errors.New("broken")

func idsOf(members []vigil.Member) (ids []vigil.ID) {
	for _, m := range members {
		ids = append(ids, m.ID)
	}
	return ids
}

// owners returns the members to which a node's Owner gives any of many keys.
func owners(node *cluster.Node) (ids []vigil.ID) {
	for i := range 200 {
		ids = append(ids, node.Owner(fmt.Sprint("key", i)))
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func TestAPoolHasTheMembersThatCanServe(t *testing.T) {
	health := make(map[vigil.ID]*vigil.Health)
	f := ledFleet(t, 5, withHealth(health), withRoles(cluster.RoleWitness, "n4"), withRoles(cluster.RoleObserver, "observer"))
	observer := f.Start("observer")
	for _, id := range ids(1, 5) {
		require.NoError(t, f.Node(id).SetTags(map[string]string{"zone": "a", "empty": ""}))
	}
	f.Run(timeout)
	tags := map[string]string{"zone": "a"}
	all, zone := observer.Select(nil), observer.Select(tags)
	tags["zone"] = "the Pool has its own copy"
	assert.Equal(t, ids(0, 4), idsOf(all.Members()))
	assert.Equal(t, ids(0, 4), owners(observer))
	assert.Equal(t, ids(1, 4), idsOf(zone.Members()))
	assert.Equal(t, ids(1, 4), idsOf(observer.Select(map[string]string{"empty": ""}).Members()), "a missing tag is not an empty one")
	assert.Equal(t, "a", cluster.TagsOf(zone.Members()[0])["zone"])
	assert.Zero(t, testing.AllocsPerRun(100, func() { zone.Members() }))

	f.Freeze("n3", 5*second)
	f.Run(timeout)
	assert.Equal(t, ids(0, 3), idsOf(all.Members()))
	assert.Equal(t, ids(0, 4), owners(observer), "a paused member keeps its keys")
	f.Run(5 * second)

	health["n1"].Set("disk", errBroken)
	health["n2"].Set("disk", errBroken)
	f.Run(100 * ms)
	assert.Equal(t, []vigil.ID{"n0", "n3"}, idsOf(all.Members()), "half is not over half")
	assert.Equal(t, []vigil.ID{"n0", "n3"}, owners(observer))
	assert.Equal(t, ids(1, 4), idsOf(zone.Members()), "two of its three are unhealthy, so it fails open")
}

func TestOwnersGivesTheOwnerAndThenThoseWhoWouldFollowIt(t *testing.T) {
	f := ledFleet(t, 5)
	observer := f.Node("n0")
	pool := observer.Select(nil)
	order := pool.Owners("key", 99)
	assert.ElementsMatch(t, ids(0, 5), order)
	assert.Equal(t, order[:2], pool.Owners("key", 2))
	assert.Empty(t, pool.Owners("key", -1))
	assert.Empty(t, observer.Select(map[string]string{"no": "such"}).Owners("key", 1))

	last := f.Node(order[4])
	for _, id := range order[:4] {
		assert.Equal(t, id, last.Owner("key"))
		f.Stop(id)
		f.Run(second)
	}
}

func TestTheLeadMovesOffAnUnhealthyNodeUnlessAllAre(t *testing.T) {
	health := make(map[vigil.ID]*vigil.Health)
	f := ledFleet(t, 3, withHealth(health))
	f.each([]vigil.ID{"n1", "n0", "n2"}, 100*ms, func(id vigil.ID) { health[id].Set("database", errBroken) })
	f.Run(minute)
	assert.Equal(t, []vigil.ID{"n0", "n2"}, f.began)
	assert.Equal(t, ids(0, 3), f.Node("n0").Voters())

	health["n1"].Set("database", nil)
	f.Run(2 * timeout)
	assert.Equal(t, []vigil.ID{"n0", "n2", "n1"}, f.began)
	assert.Zero(t, f.terms.Longest())
}

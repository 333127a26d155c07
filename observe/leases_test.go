package observe_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/vigiltest"
)

// leaseFleet is a service with a job and eight shards. Nodes are workers unless roles says otherwise.
type leaseFleet struct {
	store    *leasetest.Store
	roles    map[vigil.ID]cluster.Role
	handlers map[vigil.ID]*observe.Handler
	healths  map[vigil.ID]*vigil.Health
}

func playLeaseFleet(t *testing.T, size int, roles map[vigil.ID]cluster.Role, check func(*leaseFleet, *vigiltest.Fleet)) {
	synctest.Test(t, func(t *testing.T) {
		l := &leaseFleet{leasetest.NewStore(), roles, make(map[vigil.ID]*observe.Handler), make(map[vigil.ID]*vigil.Health)}
		story := vigiltest.Story{Topology: vigiltest.Nodes(size), Channel: vigiltest.LAN(), Evidence: true}
		vigiltest.PlayService(t, story, l.run, func(f *vigiltest.Fleet) { check(l, f) })
	})
}

func (l *leaseFleet) run(ctx context.Context, p *vigiltest.Process) error {
	cfg := p.Config()
	cfg.Health = vigil.NewHealth(cfg.Clock)
	role, ok := l.roles[cfg.ID]
	if !ok {
		role = cluster.RoleWorker
	}
	node, err := cluster.Start(cfg, &cluster.Options{Seeds: p.Seeds(), Role: role})
	if err != nil {
		return err
	}
	defer func() { _ = node.Close() }()
	manager, err := lease.Start(node, l.store, &lease.Options{Clock: cfg.Clock})
	if err != nil {
		return err
	}
	defer func() { _ = manager.Close() }()
	handler := observe.NewHandler(node, &observe.Options{Clock: cfg.Clock, Leases: manager})
	_ = p.Do(func() { l.handlers[cfg.ID], l.healths[cfg.ID] = handler, cfg.Health })
	go func() { _ = manager.Hold(ctx, "billing", func(ctx context.Context) { <-ctx.Done() }) }()
	return manager.Share(ctx, "mail", 8, func(ctx context.Context, _ int) { <-ctx.Done() })
}

func TestAFleetOfWorkersIsHealthyWithoutALeaderUntilItsStoreFails(t *testing.T) {
	playLeaseFleet(t, 2, nil, func(l *leaseFleet, f *vigiltest.Fleet) {
		h := l.handlers["n0"]
		assert.Regexp(t, `^200 ok\nlease "billing": .*\nlease "mail": holds 4 of 8, among 2 callers$`, health(h))
		assert.Empty(t, field(t, h, "election"))
		assert.Regexp(t, `{"name":"mail","shards":8,"held":\[\d,\d,\d,\d\],"callers":2}`, field(t, h, "leases"))
		assert.Contains(t, field(t, h, "members"), `"role":"worker"`)

		l.store.SetFault(leasetest.Down)
		f.Run(time.Minute)
		assert.Equal(t, "503 calls to the lease store fail", health(h))
		assert.Contains(t, field(t, h, "problems"), "lease_store_fails")

		l.store.SetFault(leasetest.Healthy)
		l.store.Wipe()
		f.Run(30 * time.Second)
		assert.Contains(t, field(t, h, "problems"), "lease_data_lost")
		assert.Contains(t, health(h), "200 ok")
	})
}

func TestPageShowsLeasesRolesHealthAndProofs(t *testing.T) {
	var status *httptest.ResponseRecorder
	playLeaseFleet(t, 5, map[vigil.ID]cluster.Role{"n0": cluster.RoleFull, "n1": cluster.RoleWitness}, func(l *leaseFleet, f *vigiltest.Fleet) {
		l.healths["n2"].Set("disk", errors.New("it is full"))
		f.Kill("n3")
		f.Run(10 * time.Second)
		status = request(l.handlers["n4"], http.MethodGet, "/status.json")
	})
	// A browser cannot reach into the bubble, so it gets the page with that node's last answer.
	static := observe.NewHandler(vigiltest.NewFake("n4", nil), nil)
	page := browse(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/debug/vigil/status.json" {
			_, _ = w.Write(status.Body.Bytes())
			return
		}
		static.ServeHTTP(w, r)
	}), "", nil)
	assert.Contains(t, page.text(), "Leader n0 runs no work")
	assert.Contains(t, page.text(), "of 5 members, 1 unhealthy")
	assert.Regexp(t, `^mail \d of 8 \d.* 4$`, page.rows("leases")[1])
	for i, want := range []string{"^n3 suspected, exited .*exit proven$", "^n2 trusted, unhealthy .*worker$", "^n0 .*leader, runs no work$", "^n1 .*witness$"} {
		assert.Regexp(t, want, page.rows("members")[i])
	}
}

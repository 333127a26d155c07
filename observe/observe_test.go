package observe_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

func request(h http.Handler, method, path string) *httptest.ResponseRecorder {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, path, nil))
	return w
}

func health(h http.Handler) string {
	w := request(h, http.MethodGet, "/health")
	return fmt.Sprint(w.Code, " ", strings.TrimSpace(w.Body.String()))
}

// field returns one field of the JSON document.
func field(t *testing.T, h http.Handler, name string) string {
	var document map[string]json.RawMessage
	require.NoError(t, json.Unmarshal(request(h, http.MethodGet, "/status.json").Body.Bytes(), &document))
	return string(document[name])
}

// events returns the recent events, newest first.
func events(t *testing.T, h http.Handler) (lines []string) {
	var list []struct{ Kind, ID, What, Reason string }
	require.NoError(t, json.Unmarshal([]byte(field(t, h, "events")), &list))
	for _, e := range list {
		lines = append(lines, strings.Join(strings.Fields(e.Kind+" "+e.ID+" "+e.What+" "+e.Reason), " "))
	}
	return lines
}

// fake returns a detector named a, on a network whose Run delivers its events.
func fake() (*vigiltest.Fake, *vigiltest.Network, *observe.Options) {
	network := vigiltest.NewNetwork(1)
	return vigiltest.NewFake("a", network.Host("a")), network, &observe.Options{Clock: network.Host("a")}
}

func TestTheJSONIsPinned(t *testing.T) {
	d, network, opts := fake()
	d.Set(vigil.Member{ID: "a", Status: vigil.Trusted, Epoch: 1})
	h := observe.NewHandler(d, opts)
	network.Run(time.Second)
	d.Set(vigil.Member{ID: "b\xff", Status: vigil.Suspected, Epoch: 1<<64 - 1, Addr: "10.0.0.2:7946", Meta: "<b>", Hops: 2})
	d.SetStats(vigil.Stats{
		ID: "a", PacketsSent: 1, BytesSent: 2, SendErrors: 3, PacketsReceived: 4, BytesReceived: 5,
		Dropped:    vigil.Drops{Damaged: 6, Foreign: 7, Version: 8, Key: 9, Stale: 10, Refused: 11},
		Suspicions: 12, Mistakes: 13, DuplicateIDs: 14, Stalls: 15, Lag: 16 * time.Millisecond, SaveErrors: 17, SaveError: "disk full",
		Links: []vigil.LinkStats{{Peer: vigil.Peer{ID: "c", Addr: "there"}, Up: true, RTT: time.Millisecond, Loss: 0.25, Timeout: 2 * time.Second}},
	})
	network.Run(time.Second)

	w := request(h, http.MethodGet, "/status.json")
	assert.Equal(t, "application/json", w.Header().Get("Content-Type"))
	assert.JSONEq(t, `{
		"id": "a", "time": "2030-01-01T00:00:02Z", "healthy": true,
		"members": [
			{"id": "a", "status": "trusted", "since": "2030-01-01T00:00:00Z", "epoch": "0000000000000001", "hops": 0},
			{"id": "\"b\\xff\"", "status": "suspected", "reason": "silent", "since": "2030-01-01T00:00:01Z", "epoch": "ffffffffffffffff",
			 "addr": "10.0.0.2:7946", "meta": "<b>", "hops": 2}],
		"links": [{"id": "c", "addr": "there", "up": true, "rtt_seconds": 0.001, "loss": 0.25, "timeout_seconds": 2}],
		"stats": {
			"packets_sent": 1, "bytes_sent": 2, "send_errors": 3, "packets_received": 4, "bytes_received": 5,
			"dropped": {"damaged": 6, "foreign": 7, "version": 8, "key": 9, "stale": 10, "refused": 11},
			"suspicions": 12, "mistakes": 13, "duplicate_ids": 14, "stalls": 15, "lag_seconds": 0.016,
			"save_errors": 17, "save_error": "disk full"},
		"events": [
			{"time": "2030-01-01T00:00:01Z", "kind": "member", "id": "\"b\\xff\"", "what": "suspected", "reason": "silent"},
			{"time": "2030-01-01T00:00:00Z", "kind": "member", "id": "a", "what": "trusted"}]
	}`, w.Body.String())
}

func TestRoutesWorkUnderAnyPrefixAndOnlyRead(t *testing.T) {
	d, _, opts := fake()
	h := observe.NewHandler(d, opts)
	for path, want := range map[string]string{
		"/": "<!doctype html>", "/debug/vigil/": "<!doctype html>", "/debug/vigil/status.json": `{"id":"a"`,
		"/debug/vigil/health": "ok", "/health/": "ok",
	} {
		w := request(h, http.MethodGet, path)
		assert.Equal(t, http.StatusOK, w.Code, path)
		assert.True(t, strings.HasPrefix(w.Body.String(), want), path)
		assert.Equal(t, http.StatusOK, request(h, http.MethodHead, path).Code, path)
		assert.Equal(t, http.StatusMethodNotAllowed, request(h, http.MethodPost, path).Code, path)
	}
	assert.Equal(t, http.StatusNotFound, request(h, http.MethodGet, "/healthz").Code)
	assert.Contains(t, request(h, http.MethodGet, "/").Header().Get("Content-Security-Policy"), "default-src 'none'")

	require.NoError(t, d.Close())
	assert.Equal(t, "503 the detector is closed", health(h))
}

func TestEventsSayWhatHappenedAndAreBounded(t *testing.T) {
	d, network, opts := fake()
	h := observe.NewHandler(d, opts)
	setMeta := func(ids ...vigil.ID) {
		m, _ := d.View().Member(ids[0])
		m.Meta = "new"
		d.Set(m)
	}
	because := func(reason vigil.Reason) func(...vigil.ID) {
		return func(ids ...vigil.ID) {
			m, _ := d.View().Member(ids[0])
			m.Reason = reason
			d.Set(m)
		}
	}
	for _, step := range []func(...vigil.ID){
		d.Trust, d.Restart, setMeta, because(vigil.ReasonPaused), because(vigil.ReasonNone), d.Suspect, because(vigil.ReasonExited), d.Leave, d.Forget,
	} {
		step("b")
		network.Run(time.Second)
	}
	assert.Equal(t, []string{
		"member b forgotten", "member b left", "member b suspected exited", "member b suspected silent", "member b resumed", "member b paused paused",
		"member b updated", "member b restarted", "member b trusted", "member a trusted",
	}, events(t, h))

	for i := range 1000 {
		d.Trust(vigil.ID(fmt.Sprint("n", i)))
		network.Run(time.Second)
	}
	h.Close()
	d.Trust("late")
	network.Run(time.Second)
	assert.Len(t, events(t, h), 200)
	assert.Equal(t, "member n999 trusted", events(t, h)[0])
}

func TestHealthFollowsTheLeader(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	c := vigiltest.NewCluster(t, network, vigiltest.Clique(3), func(cfg vigil.Config) (*omega.Detector, error) {
		return omega.Start(cfg, &omega.Options{Quorum: 2})
	})
	c.StartAll(0)
	ids := c.Running()
	h := observe.NewHandler(c.Node(ids[0]), &observe.Options{Clock: network.Host(ids[0])})
	assert.Equal(t, "503 there is no leader", health(h))

	network.Run(5 * time.Second)
	leader := c.Node(ids[0]).Leader()
	assert.Equal(t, "200 ok", health(h))
	assert.Contains(t, field(t, h, "election"), fmt.Sprintf(`{"leader":%q,"candidates":[%[1]q,`, leader))
	assert.Contains(t, events(t, h), fmt.Sprintf("leader %s leads", leader))

	network.Partition(ids[:1], ids[1:])
	network.Run(5 * time.Second)
	assert.Equal(t, "503 there is no leader", health(h))
	assert.JSONEq(t, `{"leader": "", "candidates": []}`, field(t, h, "election"))
}

func TestHealthFollowsTheTrustVerdict(t *testing.T) {
	for algorithm, want := range map[impact.Algorithm]string{
		impact.TimerBased:     "503 too little of the system is up",
		impact.MessagePattern: "503 the trust verdict is stale",
	} {
		network := vigiltest.NewNetwork(1)
		_, err := impact.Respond(network.Config("db"))
		require.NoError(t, err)
		policy := impact.Policy{{Name: "east", Impacts: map[vigil.ID]float64{"db": 3}, Threshold: 2}}
		monitor, err := impact.Start(network.Config("watch", "db"), &impact.Options{Policy: policy, Algorithm: algorithm})
		require.NoError(t, err)
		h := observe.NewHandler(monitor, &observe.Options{Clock: network.Host("watch")})

		network.Run(5 * time.Second)
		assert.Equal(t, "200 ok", health(h))
		assert.JSONEq(t, `{"trusted": true, "stale": false, "critical": ["db"],
			"subsets": [{"name": "east", "level": 3, "threshold": 2, "margin": 1}]}`, field(t, h, "trust"))
		assert.Contains(t, events(t, h), "trust trusted")

		network.Crash("db")
		network.Run(5 * time.Second)
		assert.Equal(t, want, health(h))
	}
}

// addpathCluster returns a settled cluster, whose nodes have metadata.
func addpathCluster(t *testing.T, topology vigiltest.Topology) (*vigiltest.Cluster[*addpath.Detector], *vigiltest.Network) {
	network := vigiltest.NewNetwork(1)
	c := vigiltest.NewCluster(t, network, topology, func(cfg vigil.Config) (*addpath.Detector, error) {
		return addpath.Start(cfg, &addpath.Options{Meta: "version=1.4.2"})
	})
	c.StartAll(time.Second)
	network.Run(time.Minute)
	return c, network
}

func TestAddpathGivesTopologyAndCauses(t *testing.T) {
	c, network := addpathCluster(t, vigiltest.Line(5))
	h := observe.NewHandler(c.Node("n0"), nil)
	assert.JSONEq(t, `[["n0", "n1"], ["n1", "n2"], ["n2", "n3"], ["n3", "n4"]]`, field(t, h, "topology"))

	c.Crash("n2")
	network.Run(5 * time.Second)
	assert.JSONEq(t, `[["n0", "n1"]]`, field(t, h, "topology"))
	assert.Equal(t, 1, strings.Count(field(t, h, "members"), `"silent":true`))
	assert.Equal(t, 2, strings.Count(field(t, h, "members"), `"behind":["n2"]`))
	assert.Equal(t, "200 ok", health(h), "others' failures do not make this node unhealthy")

	c.Crash("n1")
	network.Run(5 * time.Second)
	assert.Contains(t, health(h), "503 this node has stopped hearing every other member")
}

func TestAnUnknownPathIsNotFoundHoweverTheHandlerIsMounted(t *testing.T) {
	d, _, _ := fake()
	h := observe.NewHandler(d, nil)
	under := func(pattern string, h http.Handler) http.Handler {
		mux := http.NewServeMux()
		mux.Handle(pattern, h)
		return mux
	}
	for name, mounted := range map[string]http.Handler{
		"a pattern":            under("/debug/vigil/", h),
		"a method and a host":  under("GET example.com/debug/vigil/", h),
		"wildcards":            under("/{tenant}/vigil/{rest...}", h),
		"a stripped prefix":    under("/debug/vigil/", http.StripPrefix("/debug/vigil", h)),
		"half of it stripped":  under("/debug/vigil/", http.StripPrefix("/debug", h)),
		"a mux within another": under("/debug/", http.StripPrefix("/debug", under("/vigil/", h))),
		"Options.Prefix":       observe.NewHandler(d, &observe.Options{Prefix: "/debug/vigil/"}),
	} {
		for _, path := range []string{"", "health", "health/", "status.json"} {
			assert.Equal(t, http.StatusOK, request(mounted, http.MethodGet, "/debug/vigil/"+path).Code, "%s: %s", name, path)
		}
		for _, path := range []string{"healthz", "healthz/", "helth/", "a/b/", "a/health", "health/x/", "a/status.json"} {
			assert.Equal(t, http.StatusNotFound, request(mounted, http.MethodGet, "/debug/vigil/"+path).Code, "%s: %s", name, path)
		}
	}

	for _, unknownPrefix := range []http.Handler{h, under("/", h)} {
		assert.Equal(t, http.StatusOK, request(unknownPrefix, http.MethodGet, "/vigil/").Code)
		assert.Equal(t, http.StatusNotFound, request(unknownPrefix, http.MethodGet, "/vigil/healthz/").Code)
	}
}

// embedding hides every method that is not vigil.Detector's, and unwrapping shows them again.
type (
	embedding  struct{ vigil.Detector }
	unwrapping struct{ vigil.Detector }
)

func (u unwrapping) Unwrap() vigil.Detector { return u.Detector }

func TestAWrapperCannotHideThatANodeIsNotReady(t *testing.T) {
	d, _, opts := fake()
	h := observe.NewHandler(embedding{d}, opts)
	assert.Equal(t, "200 ok", health(h))

	d.SetStats(vigil.Stats{Joining: true, Problems: []vigil.Problem{
		{Kind: "seed_silent", Subject: "s:1", Message: "a seed does not answer", Remedy: "start it"},
	}})
	assert.Equal(t, "503 this node has not joined: a seed does not answer (s:1): start it", health(h))
	assert.JSONEq(t, `[{"kind": "seed_silent", "subject": "s:1", "message": "a seed does not answer", "remedy": "start it"}]`, field(t, h, "problems"))

	require.NoError(t, d.Close())
	assert.Equal(t, "503 the detector is closed", health(h))
}

func TestAWrapperWithUnwrapKeepsTheElection(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	d, err := omega.Start(network.Config("a"), nil)
	require.NoError(t, err)
	h := observe.NewHandler(unwrapping{unwrapping{d}}, nil)
	network.Run(5 * time.Second)
	assert.JSONEq(t, `{"leader": "a", "candidates": ["a"]}`, field(t, h, "election"))
}

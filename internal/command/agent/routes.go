package agent

import (
	"net"
	"net/http"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/observe"
)

// These keep slow or idle clients of the status page from holding connections for good.
// Writing gets longer than reading, since a large cluster's JSON has megabytes.
const (
	pageReadTimeout  = 10 * time.Second
	pageWriteTimeout = 30 * time.Second
	pageIdleTimeout  = time.Minute
)

func (a *agent) serve(page net.Listener) {
	server := &http.Server{Handler: a.routes(), ReadTimeout: pageReadTimeout, WriteTimeout: pageWriteTimeout, IdleTimeout: pageIdleTimeout}
	a.closeLater(server)
	go func() { _ = server.Serve(page) }() // returns once it is closed
}

func (a *agent) routes() http.Handler {
	status := observe.NewHandler(remediesInFlags{a.detector, a.settings}, &observe.Options{Gauge: a.gauge, Prefix: "/", AdminToken: a.adminToken})
	if !a.isCommand {
		return status
	}
	mux := http.NewServeMux()
	mux.Handle("/", status)
	mux.HandleFunc("GET /metrics", a.serveMetrics)
	a.countLeaders()
	if a.allowRemove || a.adminToken == "" { // otherwise the status handler has the route, and asks for the token
		mux.HandleFunc("POST /remove", a.serveRemove)
	}
	return mux
}

// remediesInFlags is a detector whose problems name flags, where the library's name fields.
type remediesInFlags struct {
	vigil.Detector
	settings *settings
}

func (d remediesInFlags) Unwrap() vigil.Detector { return d.Detector }

func (d remediesInFlags) Stats() vigil.Stats {
	stats := d.Detector.Stats()
	for i := range stats.Problems {
		stats.Problems[i].Remedy = d.settings.inFlags(stats.Problems[i].Remedy)
	}
	return stats
}

func (a *agent) serveRemove(w http.ResponseWriter, r *http.Request) {
	// A browser puts Origin on every POST. Refusing all of them, and not only those of other
	// sites, also stops a page whose own name has been made to resolve to this address.
	fromBrowser := r.Header["Origin"] != nil || r.Header["Sec-Fetch-Site"] != nil
	node, isCluster := a.detector.(*cluster.Node)
	switch {
	case !a.allowRemove || !isCluster:
		http.Error(w, "this agent is read-only: ask one that was started with -admin-token-file or -allow-remove", http.StatusForbidden)
		return
	case fromBrowser || r.Header.Get(remote.RemoveHeader) == "":
		http.Error(w, "a browser may not remove members: use vigil remove", http.StatusForbidden)
		return
	}
	if err := node.Remove(vigil.ID(r.URL.Query().Get("id"))); err != nil {
		http.Error(w, err.Error(), http.StatusConflict)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}

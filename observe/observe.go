// Package observe shows any detector over HTTP: as a live page, as JSON and as a
// health check.
//
// Without Options.AdminToken it only reads. The page loads nothing from elsewhere, and IDs and
// metadata stay text, whatever they hold. It assumes that the application decides who may look:
// reading needs no authentication. It keeps the last 200 events, and a request for JSON
// costs time in proportion to the members and links.
//
//	status := observe.NewHandler(d, nil)
//	defer status.Close()
//	mux.Handle("/vigil/", status)
//
// That serves:
//
//	/vigil/             the page
//	/vigil/status.json  all that the page shows
//	/vigil/health       200, or 503 with the reason
//	/vigil/remove?id=…  POST, with the AdminToken: for vigil remove
//	/vigil/resign       POST, with the AdminToken: for vigil resign
//
// The leader, voters, roles, tags, trust levels and topology appear if the detector has the
// methods by which cluster, omega, impact and addpath give them, or wraps one that
// has (see [vigil.As]).
// Package prom exports metrics.
package observe

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/lease"
)

// Options holds a Handler's settings. Nil means the defaults.
type Options struct {
	// Gauge, if set, gives the trust verdict, for a detector that has none itself.
	Gauge *impact.Gauge

	// Leases, if set, is a Manager whose holdings and problems are shown too. While a problem
	// keeps it from holding what it asks for, the health check fails.
	Leases *lease.Manager

	// Clock is the detector's Config.Clock, if that is not the system's.
	Clock vigil.Clock

	// Prefix is the path under which the handler is mounted, such as "/vigil/" or
	// "/". It is needed only where an [http.ServeMux] pattern does not give it.
	Prefix string

	// AdminToken, if set, lets a caller that presents it remove a member or have this node resign,
	// as vigil remove and vigil resign do. It travels in the header "Authorization: Bearer", so use
	// a long random text, and serve the handler over TLS or on loopback. Requests from browsers
	// are refused. If it is blank, those routes do not exist.
	AdminToken string
}

// Handler is an [http.Handler]. It may be mounted under any prefix that ends in a
// slash, and gives 404 for every path there but its routes. It learns the
// prefix from Options.Prefix, or from an [http.ServeMux] pattern other than "/".
// With neither, it has to go by the last part of a request's path.
type Handler struct {
	detector       vigil.Detector
	elector        elector        // or nil
	fleet          fleet          // or nil
	roles          roleSource     // or nil
	trustSource    trustSource    // or nil
	topologySource topologySource // or nil
	leases         *lease.Manager
	adminToken     *tokenHash // or nil
	prefix         string
	now            func() time.Time
	page           page
	history        history
	cancels        []func()
}

// elector is a detector that names a leader, as omega does.
type elector interface {
	Leader() vigil.ID
	Candidates() []vigil.ID
	OnLeader(func(vigil.ID)) (cancel func())
}

// fleet is a detector whose members have tags, and whose voters follow its members, as in cluster.
type fleet interface {
	Tags(vigil.ID) map[string]string
	Voters() []vigil.ID
}

// roleSource is a detector whose members have roles, as in cluster.
type roleSource interface {
	Role(vigil.ID) cluster.Role
	Idle(vigil.ID) bool
}

// trustSource gives impact's verdict. It is a Monitor or a Gauge.
type trustSource interface {
	Trust() impact.Trust
	OnTrust(func(impact.Trust)) (cancel func())
}

// topologySource is a detector that knows the links between other nodes, as addpath does.
type topologySource interface {
	Links() [][2]vigil.ID
	Explain(vigil.ID) (addpath.Cause, bool)
}

// NewHandler returns a Handler for d, and starts to record d's events.
func NewHandler(d vigil.Detector, opts *Options) *Handler {
	if opts == nil {
		opts = new(Options)
	}
	h := &Handler{detector: d, leases: opts.Leases, adminToken: hashToken(opts.AdminToken), prefix: opts.Prefix, now: time.Now, page: newPage()}
	h.elector, _ = vigil.As[elector](d)
	h.fleet, _ = vigil.As[fleet](d)
	h.roles, _ = vigil.As[roleSource](d)
	h.trustSource, _ = vigil.As[trustSource](d)
	h.topologySource, _ = vigil.As[topologySource](d)
	if opts.Gauge != nil {
		h.trustSource = opts.Gauge
	}
	if opts.Clock != nil {
		h.now = opts.Clock.Now
	}

	h.cancels = append(h.cancels, d.Subscribe(func(e vigil.Event) { h.history.member(h.now(), e) }))
	if h.elector != nil {
		h.cancels = append(h.cancels, h.elector.OnLeader(func(id vigil.ID) { h.history.leader(h.now(), id) }))
	}
	if h.trustSource != nil {
		h.cancels = append(h.cancels, h.trustSource.OnTrust(func(t impact.Trust) { h.history.trust(h.now(), t) }))
	}
	return h
}

// Close stops the recording of events, as closing the detector does too.
func (h *Handler) Close() {
	for _, cancel := range h.cancels {
		cancel()
	}
}

// ServeHTTP answers GET and HEAD. The health route gives 503 while the node is unhealthy or
// joining, when there is no leader, when the trust verdict is negative or Stale, while a lease has a
// problem, and when the detector is closed. [vigil.Stats] says so too, so a wrapper cannot hide it.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	switch route := h.route(r); {
	case route == routeRemove:
		h.serveAdmin(w, r, h.remove)
	case route == routeResign:
		h.serveAdmin(w, r, h.resign)
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "this page is read-only", http.StatusMethodNotAllowed)
	case route == routeHealth:
		h.serveHealth(w)
	case route == routeJSON:
		h.serveJSON(w)
	case route == routePage:
		h.page.serve(w)
	default: // so that a mistyped health check cannot pass
		http.Error(w, "not found: the routes are /, /status.json and /health", http.StatusNotFound)
	}
}

func (h *Handler) serveHealth(w http.ResponseWriter) {
	leases := h.leaseState()
	if problem := h.verdicts(h.detector.Stats(), leases).Problem; problem != "" {
		http.Error(w, problem, http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
	for _, held := range leases.holdings {
		fmt.Fprintln(w, held)
	}
}

func (h *Handler) serveJSON(w http.ResponseWriter) {
	body, err := json.Marshal(h.status())
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(body, '\n')) // fails only if the client has gone
}

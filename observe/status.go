package observe

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/internal/tagtext"
)

// status is the JSON document. Fields may be added, but none may change.
type status struct {
	ID   string    `json:"id"`
	Time time.Time `json:"time"`
	verdicts
	Problems []problem   `json:"problems,omitempty"`
	Leases   []holding   `json:"leases,omitempty"`
	Members  []member    `json:"members"`
	Links    []link      `json:"links"`
	Topology [][2]string `json:"topology,omitzero"`
	Stats    stats       `json:"stats"`
	Events   []event     `json:"events"`
}

// verdicts is the part of the document that the health check goes by.
type verdicts struct {
	Healthy  bool      `json:"healthy"`
	Problem  string    `json:"problem,omitempty"`
	Election *election `json:"election,omitempty"`
	Trust    *trust    `json:"trust,omitempty"`
}

type problem struct {
	Kind    string    `json:"kind"`
	Subject string    `json:"subject,omitempty"`
	Message string    `json:"message"`
	Detail  string    `json:"detail,omitempty"`
	Remedy  string    `json:"remedy"`
	Since   time.Time `json:"since,omitzero"`
}

type election struct {
	Leader     string   `json:"leader"`
	Idle       bool     `json:"idle,omitempty"` // the leader runs no work
	Candidates []string `json:"candidates"`
	Voters     []string `json:"voters,omitzero"`
	Missing    []string `json:"missing_voters,omitzero"` // those voters that are not trusted
}

type trust struct {
	Trusted  bool     `json:"trusted"`
	Stale    bool     `json:"stale"`
	Subsets  []subset `json:"subsets"`
	Critical []string `json:"critical"`
}

type subset struct {
	Name      string  `json:"name"`
	Level     float64 `json:"level"`
	Threshold float64 `json:"threshold"`
	Margin    float64 `json:"margin"`
}

type member struct {
	ID     string            `json:"id"`
	Status vigil.Status      `json:"status"`
	Reason vigil.Reason      `json:"reason,omitzero"`
	Proven bool              `json:"proven,omitempty"` // its process has ended, for certain
	Since  time.Time         `json:"since,omitzero"`
	Epoch  string            `json:"epoch"` // in hex, since JSON's numbers hold only 53 bits
	Addr   string            `json:"addr,omitempty"`
	Meta   string            `json:"meta,omitempty"`
	Tags   map[string]string `json:"tags,omitzero"`
	Role   *cluster.Role     `json:"role,omitempty"`
	Hops   int               `json:"hops"`
	Silent bool              `json:"silent,omitempty"`
	Behind []string          `json:"behind,omitempty"`
}

type link struct {
	ID      string  `json:"id"`
	Addr    string  `json:"addr"`
	Up      bool    `json:"up"`
	RTT     float64 `json:"rtt_seconds"`
	Loss    float64 `json:"loss"`
	Timeout float64 `json:"timeout_seconds"`
}

type stats struct {
	PacketsSent     uint64  `json:"packets_sent"`
	BytesSent       uint64  `json:"bytes_sent"`
	SendErrors      uint64  `json:"send_errors"`
	PacketsReceived uint64  `json:"packets_received"`
	BytesReceived   uint64  `json:"bytes_received"`
	Dropped         drops   `json:"dropped"`
	Suspicions      uint64  `json:"suspicions"`
	Mistakes        uint64  `json:"mistakes"`
	DuplicateIDs    uint64  `json:"duplicate_ids"`
	Stalls          uint64  `json:"stalls"`
	Lag             float64 `json:"lag_seconds"`
	SaveErrors      uint64  `json:"save_errors"`
	SaveError       string  `json:"save_error,omitempty"`
	Joining         bool    `json:"joining,omitempty"`
}

type drops struct {
	Damaged uint64 `json:"damaged"`
	Foreign uint64 `json:"foreign"`
	Version uint64 `json:"version"`
	Key     uint64 `json:"key"`
	Stale   uint64 `json:"stale"`
	Refused uint64 `json:"refused"`
}

func (h *Handler) status() status {
	counters, leases := h.detector.Stats(), h.leaseState()
	s := status{
		ID:       text(counters.ID),
		Time:     h.now(),
		verdicts: h.verdicts(counters, leases),
		Leases:   leases.holdings,
		Problems: each(gravestFirst(slices.Concat(counters.Problems, leases.problems)), newProblem),
		Members:  []member{},
		Links:    each(counters.Links, newLink),
		Stats:    newStats(counters),
		Events:   h.history.newestFirst(),
	}
	for m := range h.detector.View().All() {
		s.Members = append(s.Members, h.member(m))
	}
	if h.topologySource != nil {
		s.Topology = each(h.topologySource.Links(), func(l [2]vigil.ID) [2]string { return [2]string{text(l[0]), text(l[1])} })
	}
	return s
}

func (h *Handler) verdicts(counters vigil.Stats, leases leaseState) (v verdicts) {
	if h.elector != nil {
		if e := h.election(); e.Leader != "" || len(e.Missing) > 0 || h.anyMemberVotes() {
			v.Election = e
		}
	}
	if h.trustSource != nil {
		v.Trust = newTrust(h.trustSource.Trust())
	}
	self, _ := h.detector.View().Member(counters.ID)
	switch {
	case closed(h.detector):
		v.Problem = "the detector is closed"
	case self.Reason == vigil.ReasonUnhealthy:
		v.Problem = cmp.Or(counters.Unready, "this node is unhealthy")
	case v.Election != nil && v.Election.Leader == "":
		v.Problem = "there is no leader"
	case v.Trust != nil && v.Trust.Stale:
		v.Problem = "the trust verdict is stale"
	case v.Trust != nil && !v.Trust.Trusted:
		v.Problem = "too little of the system is up"
	case counters.Unready != "":
		v.Problem = counters.Unready
	case counters.Joining:
		v.Problem = "this node has not joined"
	default:
		v.Problem = leases.obstacle()
	}
	v.Healthy = v.Problem == ""
	return v
}

// anyMemberVotes is false in a fleet of workers and observers, where having no leader is no fault.
func (h *Handler) anyMemberVotes() bool {
	if h.roles == nil {
		return true
	}
	for m := range h.detector.View().All() {
		role := h.roles.Role(m.ID)
		if m.Status == vigil.Trusted && (role == cluster.RoleFull || role == cluster.RoleWitness) {
			return true
		}
	}
	return false
}

func (h *Handler) election() *election {
	leader := h.elector.Leader()
	e := &election{Leader: text(leader), Candidates: each(h.elector.Candidates(), text)}
	e.Idle = h.roles != nil && leader != "" && h.roles.Idle(leader)
	if h.fleet != nil {
		voters := h.fleet.Voters()
		e.Voters = each(voters, text)
		isTrusted := func(id vigil.ID) bool { return h.detector.Status(id) == vigil.Trusted }
		e.Missing = each(slices.DeleteFunc(slices.Clone(voters), isTrusted), text)
	}
	return e
}

func closed(d vigil.Detector) bool {
	if d, ok := vigil.As[interface{ Done() <-chan struct{} }](d); ok {
		select {
		case <-d.Done():
			return true
		default:
		}
	}
	return false
}

func (h *Handler) member(m vigil.Member) member {
	shown := member{
		ID: text(m.ID), Status: m.Status, Reason: m.Reason, Proven: m.Proven, Since: m.Since, Epoch: fmt.Sprintf("%016x", m.Epoch),
		Addr: text(m.Addr), Meta: text(m.Meta), Hops: m.Hops,
	}
	if h.fleet != nil {
		shown.Meta = text(tagtext.Of(m.Meta))
		shown.Tags = make(map[string]string)
		for key, value := range h.fleet.Tags(m.ID) {
			shown.Tags[text(key)] = text(value)
		}
	}
	if h.roles != nil {
		shown.Role = new(h.roles.Role(m.ID))
	}
	if h.topologySource != nil && m.Status == vigil.Suspected {
		cause, _ := h.topologySource.Explain(m.ID)
		shown.Silent, shown.Behind = cause.Silent, each(cause.Behind, text)
	}
	return shown
}

func newTrust(t impact.Trust) *trust {
	shown := &trust{Trusted: t.Trusted, Stale: t.Stale, Subsets: []subset{}, Critical: each(t.Critical, text)}
	for _, s := range t.Subsets() {
		shown.Subsets = append(shown.Subsets, subset{text(s.Name), s.Level, s.Threshold, s.Margin})
	}
	return shown
}

func newProblem(p vigil.Problem) problem {
	return problem{p.Kind, text(p.Subject), p.Message, text(p.Detail), p.Remedy, p.Since}
}

func newLink(l vigil.LinkStats) link {
	return link{text(l.ID), text(l.Addr), l.Up, l.RTT.Seconds(), l.Loss, l.Timeout.Seconds()}
}

func newStats(s vigil.Stats) stats {
	return stats{
		PacketsSent: s.PacketsSent, BytesSent: s.BytesSent, SendErrors: s.SendErrors,
		PacketsReceived: s.PacketsReceived, BytesReceived: s.BytesReceived, Dropped: drops(s.Dropped),
		Suspicions: s.Suspicions, Mistakes: s.Mistakes, DuplicateIDs: s.DuplicateIDs,
		Stalls: s.Stalls, Lag: s.Lag.Seconds(), SaveErrors: s.SaveErrors, SaveError: s.SaveError,
		Joining: s.Joining,
	}
}

// text quotes what is not UTF-8, since JSON would make different IDs look alike.
func text[S ~string](s S) string {
	if utf8.ValidString(string(s)) {
		return string(s)
	}
	return strconv.Quote(string(s))
}

// each never returns nil, so that an empty list is not null.
func each[From, To any](list []From, convert func(From) To) []To {
	converted := make([]To, len(list))
	for i, item := range list {
		converted[i] = convert(item)
	}
	return converted
}

package omega_test

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

// story is a full mesh with drawn options, which a property ages and then harms. All its
// times are multiples of its Interval, so a long Interval makes hours cheap to simulate.
type story struct {
	*vigiltest.Cluster[*omega.Detector]
	t                 *rapid.T
	interval, timeout time.Duration
	options           omega.Options
	keyring           *vigil.Keyring
	anonymous         bool // Config.Peers has no IDs
	evidence          bool
	revertible        bool

	stores    map[vigil.ID]*vigiltest.Store // nil without Options.Store
	atStart   map[vigil.ID][]byte           // each store's record when its node last started
	reverting bool
	// forgottenHold is the longest hold that was in force when a node lost its memory, by
	// a revert or by a restart with no store. The guarantee of brief overlap excepts it.
	forgottenHold time.Duration

	// A term is taken to last while a node names itself, which includes all of Lead's work.
	terms   *vigiltest.LeadLog
	endTerm map[vigil.ID]func()
}

// drawStory starts the cluster. With majority set, it has a majority as its quorum.
func drawStory(t *rapid.T, majority bool) *story {
	net := vigiltest.NewNetwork(rapid.Uint64().Draw(t, "seed"))
	s := &story{t: t, terms: vigiltest.NewLeadLog(net), endTerm: map[vigil.ID]func(){}, atStart: map[vigil.ID][]byte{}}
	s.interval = rapid.SampledFrom([]time.Duration{interval, 3 * time.Second, 30 * time.Second}).Draw(t, "interval")
	s.timeout = 5 * s.interval
	topology := vigiltest.Clique(rapid.SampledFrom([]int{3, 3, 3, 4, 5}).Draw(t, "nodes"))
	s.drawOptions(topology.Nodes, majority)
	s.Cluster = vigiltest.NewCluster(t, net, topology, s.start)
	if s.evidence {
		s.GiveEvidence()
	}
	if s.revertible {
		s.Revertible()
	}
	if len(s.options.Members) > len(topology.Nodes) {
		s.SetMTU(s.drawNode("narrow"), 512)
	}
	s.StartAll(s.interval)
	s.Run(2 * s.timeout)
	return s
}

func (s *story) drawOptions(nodes []vigil.ID, majority bool) {
	t, o := s.t, &s.options
	if majority {
		o.Algorithm = rapid.SampledFrom(leastSuspected).Draw(t, "algorithm")
	} else {
		o.Algorithm = rapid.SampledFrom(algorithms).Draw(t, "algorithm")
	}
	if majority || (o.Algorithm != omega.FewestRestarts && rapid.Bool().Draw(t, "quorum")) {
		o.Quorum = len(nodes)/2 + 1
	}
	o.Direct = rapid.Bool().Draw(t, "direct")
	o.Preempt = rapid.Bool().Draw(t, "preempt")
	o.MaxTimeout = rapid.SampledFrom([]time.Duration{0, 0, 6 * s.timeout}).Draw(t, "max timeout")
	if o.Algorithm == omega.LeastSuspectedFixed || rapid.Bool().Draw(t, "members") {
		o.Members = slices.Clone(nodes)
	}
	// Members that never start make the heartbeats too large for a narrow path.
	if o.Members != nil && s.oneIn(8, "large heartbeats") {
		for i := range 36 {
			o.Members = append(o.Members, vigil.ID(fmt.Sprint("absent", i)))
		}
	}
	if rapid.Bool().Draw(t, "store") {
		s.stores = map[vigil.ID]*vigiltest.Store{}
		for _, id := range nodes {
			s.stores[id] = new(vigiltest.Store)
		}
	}
	if s.oneIn(8, "keys") {
		s.keyring, _ = vigil.NewKeyring(key(1)) // which has the right length
	}
	s.anonymous, s.evidence, s.revertible = s.oneIn(4, "anonymous"), s.oneIn(3, "evidence"), s.oneIn(6, "revertible")
}

func (s *story) oneIn(n int, label string) bool {
	choices := make([]bool, n)
	choices[n-1] = true
	return rapid.SampledFrom(choices).Draw(s.t, label)
}

func (s *story) drawNode(label string) vigil.ID {
	return rapid.SampledFrom(s.Topology.Nodes).Draw(s.t, label)
}

func (s *story) drawPair() (node, other vigil.ID) {
	pair := rapid.Permutation(s.Topology.Nodes).Draw(s.t, "nodes")
	return pair[0], pair[1]
}

func (s *story) drawIntervals(label string, counts ...time.Duration) time.Duration {
	return s.interval * rapid.SampledFrom(counts).Draw(s.t, label)
}

func (s *story) start(cfg vigil.Config) (*omega.Detector, error) {
	id, o := cfg.ID, s.options
	cfg.Interval, cfg.Keyring = s.interval, s.keyring
	for i := range cfg.Peers {
		if s.anonymous {
			cfg.Peers[i].ID = ""
		}
	}
	if s.stores != nil {
		if err := s.prepareStore(id); err != nil {
			return nil, err
		}
		o.Store = s.stores[id]
	} else if !s.reverting {
		s.noteAmnesia()
	}
	d, err := omega.Start(cfg, &o)
	if err != nil {
		return nil, err
	}
	d.OnLeader(func(leader vigil.ID) { s.noteLeader(id, leader) })
	return d, nil
}

// prepareStore notes a starting node's record, or puts that record back for a revert.
func (s *story) prepareStore(id vigil.ID) (err error) {
	if !s.reverting {
		s.atStart[id], err = s.stores[id].Load(context.Background())
		return err
	}
	s.stores[id] = new(vigiltest.Store)
	return s.stores[id].Save(context.Background(), s.atStart[id])
}

func (s *story) noteLeader(id, leader vigil.ID) {
	if s.reverting {
		return
	}
	if end := s.endTerm[id]; end != nil {
		end()
		delete(s.endTerm, id)
	}
	if leader == id {
		s.endTerm[id] = s.terms.Begin(id)
	}
}

func (s *story) revert(id vigil.ID, by time.Duration) {
	s.noteLeader(id, "")
	s.noteAmnesia()
	s.reverting = true
	d := s.Revert(id, by)
	s.reverting = false
	s.noteLeader(id, d.Leader())
}

func (s *story) noteAmnesia() { s.forgottenHold = max(s.forgottenHold, s.longestHold()) }

func (s *story) longestHold() (hold time.Duration) {
	for _, id := range s.Running() {
		hold = max(hold, s.Node(id).Hold())
	}
	return hold
}

func (s *story) runs(id vigil.ID) bool { return slices.Contains(s.Running(), id) }

// drawFlap draws a recurring fault of a node, or of one of its links.
func (s *story) drawFlap(node, other vigil.ID) vigiltest.Flap {
	kinds := []vigiltest.FaultKind{
		vigiltest.FaultPartition, vigiltest.FaultFreeze, vigiltest.FaultSuspend, vigiltest.FaultCrash,
		vigiltest.FaultKill, vigiltest.FaultCut, vigiltest.FaultCutOneWay, vigiltest.FaultReject,
	}
	return vigiltest.Flap{
		Kind: rapid.SampledFrom(kinds).Draw(s.t, "flap"), Node: node, Other: other,
		Down: s.drawIntervals("down", 8, 30, 100), Up: s.drawIntervals("up", 8, 30, 100),
	}
}

// age runs for up to 500 Intervals, which is over four hours at the longest, while flaps recur.
func (s *story) age(flaps ...vigiltest.Flap) {
	s.Age(s.drawIntervals("age", 0, 200, 500), flaps...)
}

func (s *story) ageEverything() {
	var flaps []vigiltest.Flap
	for range rapid.IntRange(1, 3).Draw(s.t, "flaps") {
		flaps = append(flaps, s.drawFlap(s.drawPair()))
	}
	s.age(flaps...)
}

// faults are the steps that harm draws from. Each may use a node, another node and a time.
var faults = map[string]func(s *story, node, other vigil.ID, d time.Duration){
	"cut":         func(s *story, a, b vigil.ID, _ time.Duration) { s.Cut(a, b) },
	"cut one way": func(s *story, a, b vigil.ID, _ time.Duration) { s.CutOneWay(a, b) },
	"mend":        func(s *story, a, b vigil.ID, _ time.Duration) { s.Mend(a, b) },
	"heal":        func(s *story, _, _ vigil.ID, _ time.Duration) { s.Heal() },
	"isolate":     func(s *story, a, _ vigil.ID, _ time.Duration) { s.Partition([]vigil.ID{a}) },
	"split":       func(s *story, a, b vigil.ID, _ time.Duration) { s.Partition([]vigil.ID{a, b}) },
	"deafen": func(s *story, a, _ vigil.ID, _ time.Duration) {
		for _, id := range s.Topology.Neighbours(a) {
			s.CutOneWay(id, a)
		}
	},
	"mute": func(s *story, a, _ vigil.ID, _ time.Duration) {
		for _, id := range s.Topology.Neighbours(a) {
			s.CutOneWay(a, id)
		}
	},
	"reject": func(s *story, a, b vigil.ID, _ time.Duration) { s.Reject(a, b) },
	"false exit": func(s *story, a, _ vigil.ID, _ time.Duration) {
		for _, id := range s.Topology.Neighbours(a) {
			s.Lie(id, a, vigil.EvidenceExited)
		}
	},
	"rejected by all": func(s *story, a, _ vigil.ID, _ time.Duration) {
		for _, id := range s.Topology.Neighbours(a) {
			s.Reject(id, a)
		}
	},
	"restart": func(s *story, a, _ vigil.ID, _ time.Duration) { s.Start(a) },
	"crash":   func(s *story, a, _ vigil.ID, _ time.Duration) { s.Crash(a) },
	"kill":    func(s *story, a, _ vigil.ID, _ time.Duration) { s.Kill(a) },
	"leave": func(s *story, a, _ vigil.ID, _ time.Duration) {
		s.noteLeader(a, "")
		s.Stop(a)
	},
	"pause":   func(s *story, a, _ vigil.ID, d time.Duration) { s.Freeze(a, d) },
	"suspend": func(s *story, a, _ vigil.ID, d time.Duration) { s.Suspend(a, d) },
	"drift":   func(s *story, a, _ vigil.ID, _ time.Duration) { s.Drift(a, 0.999) },
	"slow network": func(s *story, _, _ vigil.ID, d time.Duration) {
		s.SetChannel(vigiltest.Channel{Delay: d / 4, Jitter: d / 8})
	},
	"lossy network": func(s *story, _, _ vigil.ID, _ time.Duration) {
		s.SetChannel(vigiltest.Channel{Delay: ms, Jitter: s.interval, Loss: 0.5, Duplicate: 0.2})
	},
	// A revert replays a node's past, which cannot include calls from the test.
	"resign or revert": func(s *story, a, _ vigil.ID, d time.Duration) {
		if s.revertible {
			s.revert(a, 10*d)
		} else {
			s.Node(a).Resign()
		}
	},
}

var faultNames = slices.Sorted(maps.Keys(faults))

// longestFault is the longest pause or delay that harm causes, in Intervals.
const longestFault = 30

// harm applies a few faults, half of them to the leader, and leaves them in place.
func (s *story) harm() {
	for range rapid.IntRange(1, 10).Draw(s.t, "faults") {
		node, other := s.drawPair()
		if rapid.Bool().Draw(s.t, "aim at the leader") {
			if i := slices.IndexFunc(s.Running(), func(id vigil.ID) bool { return s.Node(id).Leader() == id }); i >= 0 && s.Running()[i] != other {
				node = s.Running()[i]
			}
		}
		name := "restart"
		if s.runs(node) {
			name = rapid.SampledFrom(faultNames).Draw(s.t, "fault")
		}
		faults[name](s, node, other, s.drawIntervals("for", 3, 8, longestFault))
		s.Run(s.drawIntervals("then", 0, 1, 4, 7, 15, 40))
	}
	s.Run(longestFault * s.interval)
}

// mend ends every fault but a narrow path, and starts the nodes that are down.
func (s *story) mend() {
	s.Heal()
	s.SetChannel(vigiltest.LAN())
	s.StartAll(s.interval)
}

// timeoutsFor returns the timeouts that the running nodes have for a node, or for any if that is "".
func (s *story) timeoutsFor(subject vigil.ID) []time.Duration {
	timeouts := []time.Duration{}
	for _, id := range s.Running() {
		for _, link := range s.Node(id).Stats().Links {
			if subject == "" || link.ID == subject {
				timeouts = append(timeouts, link.Timeout)
			}
		}
	}
	return timeouts
}

// recoveryTime is the bound on agreeing anew, on a sound network. The first of the longest
// timeouts is for a silence to be noticed, and the second for its penalty to expire.
func (s *story) recoveryTime() time.Duration {
	longest := slices.Max(append(s.timeoutsFor(""), s.timeout))
	return 2*longest + s.longestHold() + 2*s.timeout
}

// requireAgreement demands one leader within the given time, who then stays for three Timeouts.
func (s *story) requireAgreement(within time.Duration) vigil.ID {
	return vigiltest.SettleLeader(s.Cluster, within, 3*s.timeout)
}

func (s *story) requireBriefOverlap() {
	if s.options.Quorum == 0 {
		return
	}
	if err := s.terms.Brief(s.timeout + s.forgottenHold/2); err != nil {
		s.t.Fatal(err)
	}
}

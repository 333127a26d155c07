package suite

import (
	"bytes"
	"log/slog"
	"net"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

func requireProblem(t *testing.T, d vigil.Detector, kind, subject string) vigil.Problem {
	t.Helper()
	problems := d.Stats().Problems
	for _, p := range problems {
		if p.Kind == kind && p.Subject == subject {
			return p
		}
	}
	require.Failf(t, "a problem is not reported", "want %s of %q, got %v", kind, subject, problems)
	return vigil.Problem{}
}

// noSuchName is a transport for which no name resolves.
type noSuchName struct{ resolvingTransport }

func (n noSuchName) Send(to vigil.Addr, packet []byte) error {
	if addrs, _ := n.Resolve(to); len(addrs) == 0 {
		return &net.DNSError{Err: "no such host", Name: string(to), IsNotFound: true}
	}
	return n.Transport.Send(to, packet)
}

func (s suite) TestEachWayOfFailingToJoinIsReportedWithinTenSeconds(t *testing.T) {
	nothing := func(*vigil.Config, *options) {}
	dials := func(peer vigil.Peer) option {
		return func(cfg *vigil.Config, _ *options) { cfg.Peers = []vigil.Peer{peer} }
	}
	unresolved := func(then option) option {
		return func(cfg *vigil.Config, opts *options) {
			cfg.Transport = noSuchName{resolvingTransport{Transport: cfg.Transport}}
			then(cfg, opts)
		}
	}
	advertises := func(_ *vigil.Config, opts *options) {
		opts.Join = &vigil.Join{Seeds: []vigil.Addr{"n0"}, Advertise: "nowhere"}
	}
	otherCluster := func(cfg *vigil.Config, _ *options) { cfg.Cluster = "other" }

	// n1 is the joiner. Each want is a node, a kind and a subject.
	for name, tc := range map[string]struct {
		n0, n1 option
		want   [][3]string
	}{
		"dead seed":          {nothing, withSeeds("typo"), [][3]string{{"n1", "seed_silent", "typo"}}},
		"one of two is dead": {nothing, withSeeds("n0", "typo"), [][3]string{{"n1", "seed_silent", "typo"}}},
		"unresolved seed":    {nothing, unresolved(withSeeds("x.example")), [][3]string{{"n1", "unresolved_name", "x.example"}, {"n1", "seed_silent", "x.example"}}},
		"dead peer":          {nothing, dials(vigil.Peer{Addr: "typo"}), [][3]string{{"n1", "peer_silent", "typo"}}},
		"unresolved peer":    {nothing, unresolved(dials(vigil.Peer{ID: "n0", Addr: "x.example"})), [][3]string{{"n1", "unresolved_name", "x.example"}}},
		"other key":          {withKey(t), withSeeds("n0"), [][3]string{{"n1", "seed_silent", "n0"}, {"n0", "unencrypted", "n1"}}},
		"other cluster":      {otherCluster, withSeeds("n0"), [][3]string{{"n1", "seed_silent", "n0"}, {"n0", "other_cluster", "n1"}}},
		"wrong ID":           {nothing, dials(vigil.Peer{ID: "x", Addr: "n0"}), [][3]string{{"n1", "wrong_id", "n0"}, {"n0", "misdialled", "n1"}}},
		"own address":        {nothing, dials(vigil.Peer{ID: "x", Addr: "n1"}), [][3]string{{"n1", "wrong_id", "n1"}}},
		"not a member":       {withMembers([]vigil.ID{"n0"}), withSeeds("n0"), [][3]string{{"n1", "seed_silent", "n0"}, {"n0", "not_a_member", "n1"}}},
		"wrong Advertise":    {withSeeds(), advertises, [][3]string{{"n1", "advertise_unreached", "nowhere"}}},
	} {
		t.Run(name, func(t *testing.T) {
			c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(2), func(cfg *vigil.Config, opts *options) {
				map[vigil.ID]option{"n0": tc.n0, "n1": tc.n1}[cfg.ID](cfg, opts)
			})
			c.StartAll(0)
			for _, end := range []string{"within 10 s", "for as long as it lasts"} {
				c.Run(10 * second)
				for _, want := range tc.want {
					t.Log(end, requireProblem(t, c.Node(vigil.ID(want[0])), want[1], want[2]))
				}
				c.Run(5 * minute)
			}
		})
	}
}

func requireNoProblems(t *testing.T, c *cluster) {
	t.Helper()
	for _, id := range c.Running() {
		require.Empty(t, c.Node(id).Stats().Problems, "at %s", id)
	}
}

func (s suite) TestAOneWayPathIsReportedByTheNodeThatStillHears(t *testing.T) {
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Line(2))
	c.CutOneWay("n0", "n1")
	c.StartAll(0)
	c.Run(10 * second)
	requireProblem(t, c.Node("n0"), "answers_lost", "n1")
	requireProblem(t, c.Node("n1"), "peer_silent", "n0")
	c.Heal()
	c.Run(3 * second)
	requireNoProblems(t, c)

	c.CutOneWay("n0", "n1")
	c.Run(10 * second)
	requireProblem(t, c.Node("n0"), "one_way", "n1")
	c.Heal()
	c.Run(3 * second)
	requireNoProblems(t, c)
}

func (s suite) TestAMemberThatCannotBeDialledIsReported(t *testing.T) {
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(3), withSeeds("n0"))
	c.Cut("n1", "n2")
	c.StartAll(0)
	c.Run(10 * second)
	requireProblem(t, c.Node("n1"), "member_unreachable", "n2")
	c.Heal()
	c.Run(10 * second)
	requireNoProblems(t, c)
}

func (s suite) TestStartsCrashesAndLossAreNoProblems(t *testing.T) {
	var log bytes.Buffer
	warnings := func(cfg *vigil.Config, opts *options) {
		cfg.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelWarn}))
		opts.Join = &vigil.Join{Seeds: []vigil.Addr{"n0", "n1", "n2"}, Advertise: vigil.Addr(cfg.ID)}
	}
	c := s.newCluster(t, vigiltest.NewNetwork(1), vigiltest.Nodes(16), warnings)
	c.SetChannel(lossyLAN(0.1))
	c.StartAll(2 * second)
	c.Run(minute)
	c.Crash("n1")
	c.Stop("n5")
	c.Start("n6")
	c.Cut("n0", c.Node("n0").Stats().Links[2].ID)
	c.Run(5 * minute)
	assert.Empty(t, log.String())
}

func (s suite) TestLinksLogTheirChangesAtDebugAndNothingWhileQuiet(t *testing.T) {
	var log bytes.Buffer
	c := s.settledCluster(t, vigiltest.Ring(3), func(cfg *vigil.Config, _ *options) {
		cfg.Logger = slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	})
	log.Reset()
	c.Run(5 * minute)
	assert.Empty(t, log.String())
	c.Cut("n0", "n1")
	c.Run(5 * second)
	c.Heal()
	c.Run(5 * second)
	assert.Regexp(t, `DEBUG msg="a link changed its state".* id=n1 .*state=down`, log.String())
	assert.Regexp(t, `DEBUG msg="a link changed its timeout".* timeout=2.01[0-9]*s was=2s`, log.String())
}

func (s suite) TestASecondProcessWithAMembersIDIsToldThatItIsNotAdmitted(t *testing.T) {
	c := s.settledCluster(t, vigiltest.Nodes(2), withSeeds("n0"))
	cfg := c.Config("second")
	cfg.ID = "n1"
	copied := s.mustStart(t, cfg, &options{Join: &vigil.Join{Seeds: []vigil.Addr{"n0"}}})
	c.Run(10 * second)
	requireProblem(t, copied, "not_admitted", "n0")
	c.Run(10 * minute)
	requireProblem(t, copied, "not_admitted", "n0")
}

package etcdraft_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.etcd.io/raft/v3"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega/etcdraft"
	"github.com/vigil-fd/vigil/vigiltest"
)

func runs() uint64 {
	if os.Getenv("VIGIL_LONG") != "" {
		return 1000
	}
	return 20
}

// measure stops a busy leader at a different moment in each run, so followers' logs differ.
func measure(t *testing.T, elector string, nodes int, stop func(group, vigil.ID)) (median, p99, longest time.Duration) {
	var times []time.Duration
	for seed := range runs() {
		c := newGroup(t, seed, nodes)
		c.elector = electors[elector]
		c.GiveEvidence()
		leader, _ := c.open()
		c.Run(time.Duration(seed) * 37 * ms % (100 * ms))
		if seed%2 == 0 {
			c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Loss: 0.5})
			c.Node(leader).submit(true, nil)
			c.SetChannel(vigiltest.LAN())
		}
		stop(c, leader)
		times = append(times, c.nextCommit(time.Minute))
	}
	slices.Sort(times)
	median, p99, longest = times[len(times)/2], times[len(times)*99/100], slices.Max(times)
	t.Logf("%s, %d nodes: median %v, p99 %v, longest %v", elector, nodes, median, p99, longest)
	return median, p99, longest
}

func TestACommitFollowsACrashWithin600ms(t *testing.T) {
	for _, nodes := range []int{3, 5} {
		median, p99, _ := measure(t, "omega", nodes, group.Crash)
		assert.Less(t, median, 600*ms)
		assert.Less(t, p99, 800*ms)
	}
}

func TestACommitFollowsAPlannedStopWithin50ms(t *testing.T) {
	for elector := range electors {
		for _, nodes := range []int{3, 5} {
			_, _, longest := measure(t, elector, nodes, group.Stop)
			assert.LessOrEqual(t, longest, 50*ms)
		}
	}
}

func TestACommitFollowsAKillWithinMilliseconds(t *testing.T) {
	for elector := range electors {
		for _, nodes := range []int{3, 5} {
			median, p99, _ := measure(t, elector, nodes, group.Kill)
			assert.Less(t, median, 30*ms)
			assert.Less(t, p99, 100*ms)
		}
	}
}

func TestAPausedLeaderIsReplacedAlthoughItStaysAMember(t *testing.T) {
	c := newGroup(t, 1, 3)
	c.elector = startCluster
	c.GiveEvidence()
	leader, followers := c.open()
	term := c.Node(leader).term()
	c.Freeze(leader, 800*ms)
	c.Run(3 * time.Second)
	require.Equal(t, term, c.Node(leader).term(), "a short pause is ridden out")

	c.Freeze(leader, 10*time.Second)
	c.Run(1500 * ms)
	assert.Equal(t, vigil.Trusted, c.Node(followers[0]).Status(leader))
	assert.Contains(t, followers, c.leader())
}

func TestAFalseExitAtAMinorityDeposesNobody(t *testing.T) {
	c := newGroup(t, 1, 3)
	fakes := c.fakeOracles()
	leader, followers := c.open()
	term := c.Node(leader).term()
	fakes[followers[0]].Set(vigil.Member{ID: leader, Status: vigil.Suspected, Reason: vigil.ReasonExited})
	c.Run(time.Second)
	campaigns := c.Node(followers[0]).campaigns
	assert.Positive(t, campaigns)
	c.Run(10 * time.Second)
	assert.Equal(t, term, c.Node(leader).term())
	assert.Equal(t, campaigns, c.Node(followers[0]).campaigns, "old news of an exit does not outweigh a leader that is heard")
}

func TestALeaderThatAsksForVotesIsGivenUpAtOnce(t *testing.T) {
	c := newGroup(t, 1, 3)
	c.fakeOracles()
	leader, _ := c.open()
	c.Start(leader)
	c.nextCommit(150 * ms)
}

func TestTheOraclesChoiceWins(t *testing.T) {
	c := newGroup(t, 1, 5)
	leader, followers := c.open()
	require.Equal(t, c.Node(leader).Leader(), leader)
	next := c.Node(followers[0]).Candidates()[1]
	c.Crash(leader)
	c.nextCommit(600 * ms)
	assert.Equal(t, next, c.leader())
}

func TestAChoiceWhoseLogIsBehindMakesWay(t *testing.T) {
	c := newGroup(t, 1, 3)
	leader, _ := c.open()
	candidates := c.Node(leader).Candidates()
	c.CutOneWay(leader, candidates[1])
	c.nextCommit(10 * ms)
	c.Crash(leader)
	c.nextCommit(600 * ms)
	assert.Equal(t, candidates[2], c.leader())

	c.Run(time.Minute)
	assert.Equal(t, candidates[2], c.leader(), "a healthy leader is not moved to suit the oracle")
}

// The oracle has no majority for a while, and so no candidates. Raft alone takes 1 to 2 s.
func TestAFollowerThatMissedFourTermsAndReturnsAsTheLeaderDiesDelaysNoElection(t *testing.T) {
	for seed := range uint64(8) {
		c := newGroup(t, seed, 3)
		c.elector = startCluster
		c.GiveEvidence()
		leader, followers := c.open()
		away, other := followers[0], followers[1]
		leave, comeBack := func() { c.Crash(away) }, func() { c.Start(away) }
		if seed%2 == 0 {
			leave, comeBack = func() { c.Partition([]vigil.ID{away}) }, c.Heal
		}
		leave()
		for range 4 {
			c.Node(leader).raft.TransferLeader(c.raftID(other))
			c.Node(leader).drain()
			c.Run(2 * time.Second)
			leader, other = other, leader
			require.Equal(t, leader, c.leader())
		}
		c.Kill(leader)
		comeBack()
		c.nextCommit(1150 * ms)
	}
}

func TestWhenOnlyAHubsLinksSurviveItIsElected(t *testing.T) {
	c := newGroup(t, 1, 5)
	leader, followers := c.open()
	spokes := append([]vigil.ID{leader}, followers[:3]...)
	for i, a := range spokes {
		for _, b := range spokes[:i] {
			c.Cut(a, b)
		}
	}
	c.nextCommit(3 * time.Second)
	assert.Equal(t, followers[3], c.leader())
}

func TestALeaderThatRestartsAtOnceIsReplaced(t *testing.T) {
	c := newGroup(t, 1, 3)
	leader, _ := c.open()
	c.Start(leader)
	c.nextCommit(600 * ms)
}

func TestFollowersThatComeAndGoCauseNoElection(t *testing.T) {
	c := newGroup(t, 1, 5)
	leader, followers := c.open()
	term := c.Node(leader).raft.BasicStatus().GetTerm()
	c.SetChannel(vigiltest.Channel{Delay: ms, Jitter: ms, Loss: 0.1})
	for _, id := range followers {
		c.Start(id)
		c.Run(3 * time.Second)
		c.Freeze(id, 5*time.Second)
		c.Run(6 * time.Second)
		c.Partition([]vigil.ID{id})
		c.Run(5 * time.Second)
		c.Heal()
		c.Run(3 * time.Second)
	}
	assert.Equal(t, term, c.Node(leader).raft.BasicStatus().GetTerm())
}

func TestAStaggerThatIsFarTooShortStillElects(t *testing.T) {
	for seed := range uint64(10) {
		c := newGroup(t, seed, 5)
		c.SetChannel(vigiltest.Channel{Delay: 50 * ms, Jitter: 10 * ms})
		leader, _ := c.open()
		c.Crash(leader)
		c.nextCommit(5 * time.Second)
	}
}

// stuck is an oracle whose answers never change.
type stuck struct {
	status     vigil.Status
	candidates []vigil.ID
}

func (s stuck) Status(vigil.ID) vigil.Status                { return s.status }
func (s stuck) Candidates() []vigil.ID                      { return s.candidates }
func (s stuck) Subscribe(func(vigil.Event)) (cancel func()) { return func() {} }
func (s stuck) OnLeader(func(vigil.ID)) (cancel func())     { return func() {} }

func TestRaftElectsAndKeepsALeaderWhenTheOracleIsStuck(t *testing.T) {
	choices := map[string]func(self vigil.ID) []vigil.ID{
		"nobody":  func(vigil.ID) []vigil.ID { return nil },
		"n0":      func(vigil.ID) []vigil.ID { return []vigil.ID{"n0"} },
		"oneself": func(self vigil.ID) []vigil.ID { return []vigil.ID{self} },
	}
	for status := range vigil.Left + 1 {
		for name, choice := range choices {
			t.Run(fmt.Sprint("all are ", status, " and ", name, " leads"), func(t *testing.T) {
				c := newGroup(t, 1, 3)
				c.oracle = func(d vigil.Elector) etcdraft.Oracle { return stuck{status, choice(d.Stats().ID)} }
				leader, _ := c.open()
				term := c.Node(leader).raft.BasicStatus().GetTerm()
				c.Run(10 * time.Second)
				assert.Equal(t, term, c.Node(leader).raft.BasicStatus().GetTerm())
				c.Crash(leader)
				c.nextCommit(3 * time.Second)
			})
		}
	}
}

func TestNewNamesTheBadSetting(t *testing.T) {
	node, err := raft.NewRawNode(newConfig(1, newStorage(1)))
	require.NoError(t, err)
	for want, spoil := range map[string]func(*raft.Config, *etcdraft.Options){
		"PreVote":         func(c *raft.Config, _ *etcdraft.Options) { c.PreVote = false },
		"CheckQuorum":     func(c *raft.Config, _ *etcdraft.Options) { c.CheckQuorum = false },
		"ReadOnlyOption":  func(c *raft.Config, _ *etcdraft.Options) { c.ReadOnlyOption = raft.ReadOnlyLeaseBased },
		"ElectionTick":    func(c *raft.Config, _ *etcdraft.Options) { c.ElectionTick = 0 },
		"Options.Tick":    func(_ *raft.Config, o *etcdraft.Options) { o.Tick = -1 },
		"Options.Stagger": func(_ *raft.Config, o *etcdraft.Options) { o.Stagger = -1 },
	} {
		config, o := newConfig(1, nil), new(etcdraft.Options)
		spoil(config, o)
		_, err := etcdraft.New(config, node, stuck{}, o)
		assert.ErrorContains(t, err, want)
	}
	_, err = etcdraft.New(nil, nil, nil, nil)
	assert.Error(t, err)
}

func TestADriverElectsAThreadedNodeAndLeavesNothingBehind(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		storage := newStorage(1)
		config := newConfig(1, storage)
		node := raft.RestartNode(config)
		defer node.Stop()
		driver, err := etcdraft.New(config, etcdraft.FromNode(node), stuck{candidates: []vigil.ID{"1"}}, nil)
		require.NoError(t, err)
		for start := time.Now(); node.Status().RaftState != raft.StateLeader; {
			require.Less(t, time.Since(start), time.Second)
			select {
			case <-driver.Due():
				driver.Tick()
			case ready := <-node.Ready():
				require.NoError(t, storage.Append(ready.Entries))
				node.Advance()
			}
		}
		driver.Close()
		driver.Close()
		driver.Tick()
		synctest.Wait()
		pending := len(driver.Due())
		for range pending {
			<-driver.Due()
		}
		time.Sleep(time.Hour)
		assert.Empty(t, driver.Due())
	})
}

package vigiltest_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/vigiltest"
)

// watchFixture has machine a watch machine b, 10 ms away.
type watchFixture struct {
	*vigiltest.Network
	t     *testing.T
	watch vigil.Watch
	seen  []string // evidence and packets at a, with the time since the connection settled
}

func newWatchFixture(t *testing.T, withEvidence ...vigil.ID) *watchFixture {
	f := &watchFixture{Network: fixedDelay(), t: t}
	f.GiveEvidence(withEvidence...)
	note := func(what string) { f.seen = append(f.seen, fmt.Sprint(what, " ", max(f.Now()-time.Second, 0))) }
	f.startB()
	_, err := f.Host("a").Listen(func(_ vigil.Addr, packet []byte) { note(string(packet)) })
	require.NoError(t, err)
	f.watch, err = f.watcher("a").Watch("b", func(e vigil.Evidence) {
		assert.Equal(t, e.Kind == vigil.EvidenceUnavailable, e.Err != nil)
		switch {
		case e.Proof == vigil.ExitProven:
			note("proven")
		case e.Kind == vigil.EvidenceExited:
			assert.Equal(t, vigil.ExitUnproven, e.Proof)
			note("exited")
		case e.Kind == vigil.EvidencePaused:
			note("paused")
		case e.Kind == vigil.EvidenceUnavailable:
			note("unavailable")
		case f.Now() > time.Second: // every case begins with one connection
			note("connected")
		}
	})
	require.NoError(t, err)
	f.Run(time.Second)
	return f
}

func (f *watchFixture) watcher(id vigil.ID) vigil.Watcher {
	return f.Config(id).Transport.(vigil.Watcher)
}
func (f *watchFixture) startB() { receiveAt(f.t, f.Network, "b") }
func (f *watchFixture) wait()   { f.Run(time.Second) }

func TestWhatAWatchSeesOfEachFault(t *testing.T) {
	const long = 10 * time.Second
	for name, tc := range map[string]struct {
		do   func(*watchFixture)
		want []string
	}{
		"a running process":      {func(f *watchFixture) { f.watch.Probe() }, nil},
		"a kill":                 {func(f *watchFixture) { f.Kill("b") }, []string{"proven 30ms"}},
		"a lost host":            {func(f *watchFixture) { f.Crash("b"); f.watch.Probe() }, nil},
		"a lost host's return":   {func(f *watchFixture) { f.Crash("b"); f.wait(); f.startB() }, []string{"exited 1.03s", "connected 1.03s"}},
		"a kill of each process": {func(f *watchFixture) { f.Kill("b"); f.startB(); f.wait(); f.Kill("b") }, []string{"proven 30ms", "connected 30ms", "proven 1.03s"}},
		"a kill behind a cut":    {func(f *watchFixture) { f.CutOneWay("b", "a"); f.Kill("b"); f.wait(); f.Heal() }, []string{"exited 1.03s"}},
		"a kill after Stop":      {func(f *watchFixture) { f.Kill("b"); f.watch.Stop(); f.watch.Stop() }, nil},
		"a kill while frozen":    {func(f *watchFixture) { f.Freeze("a", long); f.Kill("b") }, []string{"proven 10s"}},
		"a kill while suspended": {func(f *watchFixture) { f.Suspend("a", long); f.Kill("b") }, []string{"exited 10.03s"}},
		"a freeze":               {func(f *watchFixture) { f.Freeze("b", long); f.watch.Probe() }, []string{"paused 90ms"}},
		"a freeze that ends":     {func(f *watchFixture) { f.Freeze("b", 50*time.Millisecond); f.watch.Probe() }, nil},
		"a freeze behind a cut":  {func(f *watchFixture) { f.Freeze("b", long); f.Cut("a", "b"); f.watch.Probe() }, nil},
		"a freeze, then a crash": {func(f *watchFixture) { f.Freeze("b", long); f.Crash("b"); f.watch.Probe() }, nil},
		"a suspension":           {func(f *watchFixture) { f.Suspend("b", long); f.watch.Probe() }, nil},
		"a rejecting firewall":   {func(f *watchFixture) { f.Reject("b", "a"); f.wait(); f.Mend("a", "b") }, []string{"exited 30ms", "connected 1.02s"}},
		"a proxy": {
			func(f *watchFixture) { f.Proxy("b"); f.Freeze("b", long); f.watch.Probe(); f.wait(); f.Kill("b") },
			[]string{"unavailable 0s", "exited 1.03s"},
		},
		"a false exit": {func(f *watchFixture) { f.Lie("a", "b", vigil.EvidenceExited) }, []string{"exited 0s"}},
		"a false pause, until it is mended": {
			func(f *watchFixture) {
				f.Lie("a", "b", vigil.EvidencePaused)
				f.Crash("b")
				f.watch.Probe()
				f.wait()
				f.Heal()
				f.watch.Probe()
			},
			[]string{"paused 90ms"},
		},
		"a leave message, when packets are lost": {
			func(f *watchFixture) {
				f.SetMTU("a", 1)
				require.NoError(f.t, f.watcher("b").SendLast("a", []byte("leaving")))
				f.Kill("b")
			},
			[]string{"leaving 10ms", "proven 30ms"},
		},
	} {
		t.Run(name, func(t *testing.T) {
			f := newWatchFixture(t)
			tc.do(f)
			f.Run(time.Minute)
			assert.Equal(t, tc.want, f.seen)
		})
	}
}

func TestAMachineGivesNoEvidenceUnlessAsked(t *testing.T) {
	f := newWatchFixture(t, "a")
	assert.NotImplements(t, (*vigil.Watcher)(nil), f.Config("b").Transport)
	f.Kill("b")
	f.wait()
	assert.Equal(t, []string{"unavailable 0s"}, f.seen)
}

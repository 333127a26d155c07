package upgrade

import (
	"maps"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil/internal/testing/upgrade/listnode"
)

// runMemberlist runs a pair of each version's compat/memberlist, on real sockets.
func runMemberlist(t *testing.T, r Release) {
	today := func(name string, key []byte) (listNode, error) { return listnode.Start(name, key) }
	for name, key := range map[string][]byte{"plain": nil, "encrypted": key(1)} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			nodes, want := make(map[string]listNode), make(map[string]string)
			join := func(start func(string, []byte) (listNode, error), name, seed string) {
				n, err := start(name, key)
				require.NoError(t, err)
				t.Cleanup(func() { assert.NoError(t, n.Shutdown()) })
				nodes[name], want[name] = n, ""
				require.NoError(t, n.Join(nodes[seed].Addr()))
				awaitMembers(t, nodes, want)
			}
			join(r.startMemberlist, "old1", "old1")
			join(today, "new1", "old1")
			awaitHeard(t, nodes["old1"], "state of new1")
			awaitHeard(t, nodes["new1"], "state of old1")

			// With only two members, gossip has nowhere else to go.
			for from, to := range map[string]string{"old1": "new1", "new1": "old1"} {
				require.NoError(t, nodes[from].Greet())
				awaitHeard(t, nodes[to], "stream from "+from, "packet from "+from, "gossip from "+from)
			}

			join(r.startMemberlist, "old2", "new1")
			join(today, "new2", "old2")
			for name, n := range nodes {
				want[name] = "meta of " + name
				require.NoError(t, n.SetMeta(want[name]))
			}
			awaitMembers(t, nodes, want)

			for _, step := range []struct {
				name   string
				leaves bool
			}{{"old2", true}, {"new2", true}, {"old1", false}} {
				if step.leaves {
					require.NoError(t, nodes[step.name].Leave())
				}
				require.NoError(t, nodes[step.name].Shutdown())
				delete(nodes, step.name)
				delete(want, step.name)
				awaitMembers(t, nodes, want)
			}
		})
	}
}

const patience, poll = time.Minute, 10 * time.Millisecond

func awaitMembers(t *testing.T, nodes map[string]listNode, want map[string]string) {
	t.Helper()
	want = maps.Clone(want)
	for name, n := range nodes {
		require.EventuallyWithT(t, func(t *assert.CollectT) { assert.Equal(t, want, n.Members(), "at %s", name) }, patience, poll)
	}
}

func awaitHeard(t *testing.T, n listNode, messages ...string) {
	t.Helper()
	require.EventuallyWithT(t, func(t *assert.CollectT) { assert.Subset(t, n.Heard(), messages) }, patience, poll)
}

// Package listnode is a small program written for compat/memberlist. Package upgrade
// compiles it against both versions, so its API has only built-in types.
package listnode

import (
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	"github.com/vigil-fd/vigil/compat/memberlist"
)

// timeout only bounds a call that hangs.
const timeout = time.Minute

// Node is a member on loopback, and its own delegate.
type Node struct {
	list  *memberlist.Memberlist
	name  string
	queue memberlist.TransmitLimitedQueue

	mu    sync.Mutex
	meta  string
	heard []string
}

// Start starts a node, which encrypts its traffic unless key is nil.
func Start(name string, key []byte) (_ *Node, err error) {
	n := &Node{name: name, queue: memberlist.TransmitLimitedQueue{NumNodes: func() int { return 4 }, RetransmitMult: 4}}
	config := memberlist.DefaultLANConfig()
	config.Name, config.BindAddr, config.BindPort = name, "127.0.0.1", 0
	config.SecretKey, config.Delegate, config.LogOutput = key, n, io.Discard
	n.list, err = memberlist.Create(config)
	return n, err
}

// Addr returns the address at which the node can be joined.
func (n *Node) Addr() string { return n.list.LocalNode().Address() }

// Join joins the node at addr.
func (n *Node) Join(addr string) error {
	_, err := n.list.Join([]string{addr})
	return err
}

// Members returns the metadata of each live member, by name.
func (n *Node) Members() map[string]string {
	members := make(map[string]string)
	for _, m := range n.list.Members() {
		members[m.Name] = string(m.Meta)
	}
	return members
}

// SetMeta replaces the node's metadata.
func (n *Node) SetMeta(meta string) error {
	n.mu.Lock()
	n.meta = meta
	n.mu.Unlock()
	return n.list.UpdateNode(timeout)
}

// Greet sends "stream from NAME" and "packet from NAME" to each other member, and queues "gossip from NAME".
func (n *Node) Greet() (err error) {
	n.queue.QueueBroadcast(gossip("gossip from " + n.name))
	for _, m := range n.list.Members() {
		if m.Name != n.name {
			err = errors.Join(err, n.list.SendReliable(m, []byte("stream from "+n.name)), n.list.SendBestEffort(m, []byte("packet from "+n.name)))
		}
	}
	return err
}

// Heard returns the messages that have arrived, and "state of NAME" for each exchange of state.
func (n *Node) Heard() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.heard)
}

// Leave tells the others that this node is going.
func (n *Node) Leave() error { return n.list.Leave(timeout) }

// Shutdown stops the node.
func (n *Node) Shutdown() error { return n.list.Shutdown() }

// NodeMeta implements memberlist.Delegate.
func (n *Node) NodeMeta(int) []byte {
	n.mu.Lock()
	defer n.mu.Unlock()
	return []byte(n.meta)
}

// NotifyMsg implements memberlist.Delegate.
func (n *Node) NotifyMsg(message []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.heard = append(n.heard, string(message))
}

// GetBroadcasts implements memberlist.Delegate.
func (n *Node) GetBroadcasts(overhead, limit int) [][]byte {
	return n.queue.GetBroadcasts(overhead, limit)
}

// LocalState implements memberlist.Delegate.
func (n *Node) LocalState(bool) []byte { return []byte("state of " + n.name) }

// MergeRemoteState implements memberlist.Delegate.
func (n *Node) MergeRemoteState(state []byte, _ bool) { n.NotifyMsg(state) }

type gossip string

func (g gossip) Message() []byte                     { return []byte(g) }
func (gossip) Invalidates(memberlist.Broadcast) bool { return false }
func (gossip) Finished()                             {}

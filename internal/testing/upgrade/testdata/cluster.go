// This file is built into package upgrade with a release that has package cluster,
// and so evidence from the kernel too.

package upgrade

import (
	"context"
	"errors"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	old "github.com/vigil-fd/vigil/internal/testing/upgrade/old"
	oldcluster "github.com/vigil-fd/vigil/internal/testing/upgrade/old/cluster"
)

func init() { linked.StartCluster = startReleasedCluster }

func startReleasedCluster(current vigil.Config, o *cluster.Options) (ClusterNode, error) {
	if current.Keyring != nil {
		return nil, errors.New("a Keyring cannot be handed to a release")
	}
	cfg := oldConfig(current)
	if watcher, ok := current.Transport.(vigil.Watcher); ok {
		cfg.Transport = watchingTransport{oldTransport{current.Transport}, watcher}
	}
	if o == nil {
		o = new(cluster.Options)
	}
	n, err := oldcluster.Start(cfg, &oldcluster.Options{
		Seeds: convert[old.Addr](o.Seeds), Advertise: old.Addr(o.Advertise), Tags: o.Tags,
		MaxPause: o.MaxPause, Expect: o.Expect, Priority: o.Priority, MinorityAfter: o.MinorityAfter,
	})
	if err != nil {
		return nil, err
	}
	return &oldNode{oldDetector{inner: n, member: memberWithReason}, n}, nil
}

func memberWithReason(m old.Member) vigil.Member {
	converted := member(m)
	converted.Reason = vigil.Reason(m.Reason)
	return converted
}

type watchingTransport struct {
	oldTransport
	watcher vigil.Watcher
}

func (t watchingTransport) SendLast(to old.Addr, packet []byte) error {
	return t.watcher.SendLast(vigil.Addr(to), packet)
}

func (t watchingTransport) Watch(peer old.Addr, report func(old.Evidence)) (old.Watch, error) {
	return t.watcher.Watch(vigil.Addr(peer), func(e vigil.Evidence) {
		// The release's own transports report no later kind.
		if e.Kind <= vigil.EvidenceUnavailable {
			report(old.Evidence{Kind: old.EvidenceKind(e.Kind), Err: e.Err})
		}
	})
}

// oldNode is a released cluster.Node as a ClusterNode.
type oldNode struct {
	oldDetector
	node *oldcluster.Node
}

func (n *oldNode) Done() <-chan struct{}                { return n.node.Done() }
func (n *oldNode) Leader() vigil.ID                     { return vigil.ID(n.node.Leader()) }
func (n *oldNode) Candidates() []vigil.ID               { return convert[vigil.ID](n.node.Candidates()) }
func (n *oldNode) Voters() []vigil.ID                   { return convert[vigil.ID](n.node.Voters()) }
func (n *oldNode) Resign()                              { n.node.Resign() }
func (n *oldNode) SetEligible(eligible bool)            { n.node.SetEligible(eligible) }
func (n *oldNode) Remove(id vigil.ID) error             { return n.node.Remove(old.ID(id)) }
func (n *oldNode) Owner(key string) vigil.ID            { return vigil.ID(n.node.Owner(key)) }
func (n *oldNode) Tags(id vigil.ID) map[string]string   { return n.node.Tags(old.ID(id)) }
func (n *oldNode) SetTags(tags map[string]string) error { return n.node.SetTags(tags) }
func (n *oldNode) Broadcast(payload []byte) error       { return n.node.Broadcast(payload) }
func (n *oldNode) OnRejoin(f func()) func()             { return n.node.OnRejoin(f) }

func (n *oldNode) Lead(ctx context.Context, work func(context.Context)) error {
	err := n.node.Lead(ctx, work)
	if errors.Is(err, old.ErrClosed) {
		return vigil.ErrClosed
	}
	return err
}

func (n *oldNode) OnLeader(f func(vigil.ID)) func() {
	return n.node.OnLeader(func(id old.ID) { f(vigil.ID(id)) })
}

func (n *oldNode) OnMessage(f func(cluster.Message)) func() {
	return n.node.OnMessage(func(m oldcluster.Message) {
		f(cluster.Message{From: vigil.ID(m.From), Payload: m.Payload, Missed: m.Missed})
	})
}

func (n *oldNode) Stats() vigil.Stats {
	stats, source := n.oldDetector.Stats(), n.node.Stats()
	stats.Joining, stats.Unready = source.Joining, source.Unready
	for _, p := range source.Problems {
		stats.Problems = append(stats.Problems, vigil.Problem{Kind: p.Kind, Subject: p.Subject, Message: p.Message, Detail: p.Detail})
	}
	return stats
}

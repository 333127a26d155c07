package memberlist

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/vigil-fd/vigil"
)

const (
	// Each side of a push/pull waits this long for the other to have merged. That takes a
	// round trip, unless a delegate blocks.
	mergeWait = 200 * time.Millisecond

	// About this many nodes call a failed member back in each timeout, however large the cluster.
	callersPerTimeout = 3

	// A member that failed longer ago than Config.GossipToTheDeadTime is called this many times less often.
	staleCallShare = 10
)

// Join swaps members and the Delegate's state with each of the given hosts in turn, and returns
// how many answered. It returns an error only if none did. By then, Members has the new members,
// and the delegates have been told.
//
// A host is "[name/]host[:port]". The port defaults to Config.BindPort, and a DNS name stands
// for all of its addresses. After Leave it returns an error, since no member would list this node.
func (m *Memberlist) Join(existing []string) (int, error) {
	if m.hasLeft() {
		return 0, errLeft
	}
	joined := 0
	var failures []error
	for _, target := range existing {
		addresses, err := m.resolve(target)
		if err != nil {
			failures = append(failures, fmt.Errorf("failed to resolve %s: %w", target, err))
		}
		for _, to := range addresses {
			if err := m.pushPull(to, exchange{join: true}); err != nil {
				failures = append(failures, fmt.Errorf("failed to join %s: %w", to.Addr, err))
			} else {
				joined++
			}
		}
	}
	if joined == 0 {
		return 0, errors.Join(failures...)
	}
	for _, err := range failures {
		m.log.debugf("%v", err)
	}
	return joined, nil
}

// pushPull is the dialler's side of an exchange. Neither side merges until both have agreed to,
// because the detectors would bring the two clusters together if either of them did.
func (m *Memberlist) pushPull(to Address, mine exchange) error {
	s, err := m.dial(to, m.settings.streamTimeout)
	if err != nil {
		return err
	}
	defer s.close()
	if err := m.describeCluster(&mine); err != nil {
		return err
	}
	answer, err := s.ask(mine.encode())
	if err != nil {
		return err
	}
	theirs, err := decodeExchange(answer)
	if err != nil {
		return err
	}
	theirs.join = mine.join
	if err := m.checkMerge(theirs); err != nil {
		return err
	}
	if theirs.refusal != "" {
		return fmt.Errorf("the other node will not merge: %s", theirs.refusal)
	}

	// The other node starts to gossip to this one when it merges, and its state may say which of
	// those messages are old, as serf's does. So this node merges first, unless that is slow.
	// If the word to go ahead is lost, the detectors still meet, and the next push/pull has the state.
	goAhead := sync.OnceFunc(func() { _ = s.send([]byte{byte(kindAccept)}) })
	defer time.AfterFunc(min(mergeWait, s.timeout/2), goAhead).Stop()
	m.merge(theirs)
	goAhead()
	_, _ = s.receiveBy(time.Now().Add(mergeWait), nil) // it closes the stream when it has merged
	return nil
}

// serveExchange is the other side of pushPull.
func (m *Memberlist) serveExchange(s *stream, request []byte) error {
	theirs, err := decodeExchange(request)
	if err != nil {
		return err
	}
	isOtherName := theirs.wantName != "" && theirs.wantName != m.origin.name
	isOtherInstance := theirs.wantID != "" && theirs.wantID != m.id
	if isOtherName || isOtherInstance {
		return s.send(exchange{refusal: "another node has that address now"}.encode())
	}

	mine := exchange{join: theirs.join}
	refusal := m.describeCluster(&mine)
	if refusal == nil {
		refusal = m.checkMerge(theirs)
	}
	if refusal != nil {
		// The records still go, so that the other side's MergeDelegate is asked too.
		mine.refusal, mine.state = cmp.Or(refusal.Error(), "it gave no reason"), nil
		return errors.Join(refusal, s.send(mine.encode()))
	}
	if err := s.send(mine.encode()); err != nil {
		return err
	}
	answer, err := s.receive()
	if err != nil {
		return err
	}
	if kind(answer[0]) != kindAccept {
		return errMalformed
	}
	m.merge(theirs)
	return nil
}

// describeCluster fills in what this node knows.
func (m *Memberlist) describeCluster(e *exchange) error {
	if err := m.adoptWrittenMeta(); err != nil {
		return err
	}
	e.sender = m.id
	entries := m.directory.filter(func(e entry) bool { return e.state == StateAlive })
	entries = append(entries, m.directory.filter(func(e entry) bool { return e.state != StateAlive && m.isRecent(e) })...)
	for _, each := range entries[:min(len(entries), vigil.MaxMembers)] {
		e.records = append(e.records, each.record)
	}
	if m.config.Delegate == nil {
		return nil
	}
	e.state = m.config.Delegate.LocalState(e.join)
	if len(e.state) > maxUserData {
		return fmt.Errorf("Delegate.LocalState returned %d bytes: the limit is %d", len(e.state), maxUserData)
	}
	return nil
}

func (m *Memberlist) isRecent(e entry) bool {
	return time.Since(e.since) < m.config.GossipToTheDeadTime
}

// checkMerge returns why this node will not merge with the sender's cluster, or nil.
func (m *Memberlist) checkMerge(theirs exchange) error {
	if len(theirs.records) == 0 && theirs.refusal != "" {
		return nil // there is nothing to judge
	}
	live := m.Members()
	var peers []*Node
	for _, r := range theirs.records {
		peer := *r.node
		peer.State = r.state
		peers = append(peers, &peer)
		if r.state == StateAlive {
			live = append(live, r.node)
		}
	}
	if err := checkVersions(live); err != nil {
		return err
	}
	if theirs.join && m.config.Merge != nil {
		return m.config.Merge.NotifyMerge(peers)
	}
	return nil
}

// checkVersions returns an error unless every node accepts the versions that every other uses.
func checkVersions(nodes []*Node) error {
	common := Node{PMax: 255, DMax: 255}
	for _, n := range nodes {
		common.PMin, common.PMax = max(common.PMin, n.PMin), min(common.PMax, n.PMax)
		common.DMin, common.DMax = max(common.DMin, n.DMin), min(common.DMax, n.DMax)
	}
	for _, n := range nodes {
		if n.PCur < common.PMin || n.PCur > common.PMax {
			return fmt.Errorf("node %q has the incompatible protocol version %d: all accept only %d to %d", n.Name, n.PCur, common.PMin, common.PMax)
		}
		if n.DCur < common.DMin || n.DCur > common.DMax {
			return fmt.Errorf("node %q has the incompatible delegate protocol version %d: all accept only %d to %d", n.Name, n.DCur, common.DMin, common.DMax)
		}
	}
	return nil
}

func (m *Memberlist) merge(theirs exchange) {
	m.introduce(theirs.sender, theirs.records)
	if delegate := m.config.Delegate; delegate != nil && len(theirs.state) > 0 && !m.stopping.Load() {
		delegate.MergeRemoteState(theirs.state, theirs.join)
	}
}

// pushPullLoop swaps state with a random member now and then, which repairs what gossip has lost.
func (m *Memberlist) pushPullLoop() {
	interval := m.config.PushPullInterval
	if interval == 0 {
		return
	}
	wait := interval + rand.N(interval) // so that nodes which start together do not act in step
	for sleep(wait, m.ctx.Done()) {
		for _, e := range m.directory.sample(1, m.isPeer) {
			if err := m.pushPull(e.node.FullAddress(), exchange{wantName: e.node.Name}); err != nil {
				m.log.warnf("a push/pull with %q failed: %v", e.node.Name, err)
			}
		}
		wait = interval * pushPullScale(m.NumMembers())
	}
}

// callBack tries to join a member that has failed. The detector heals a split by itself, but
// only until it forgets the other side, and only between the instances that it knew. This also
// finds a seed that has restarted and has nobody to join. Once the failure is old, a new process
// at the address may belong to another cluster, so only the same instance will do.
func (m *Memberlist) callBack() {
	isMyTurn := rand.N(max(m.NumMembers(), 1)) < callersPerTimeout
	if !isMyTurn || m.hasLeft() {
		return
	}
	includeStale := rand.N(staleCallShare) == 0
	isDue := func(e entry) bool { return e.state == StateDead && (includeStale || m.isRecent(e)) }
	for _, e := range m.directory.sample(1, isDue) {
		request := exchange{join: true, wantName: e.node.Name}
		if !m.isRecent(e) {
			request.wantID = e.id
		}
		if err := m.pushPull(e.node.FullAddress(), request); err == nil {
			m.log.debugf("called %q back into the cluster", e.node.Name)
		}
	}
}

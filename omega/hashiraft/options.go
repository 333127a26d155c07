package hashiraft

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/hashicorp/raft"

	"github.com/vigil-fd/vigil"
)

const (
	// defaultStagger covers a pre-vote, a vote and the three writes to disk that go with them, on a LAN.
	defaultStagger = 50 * time.Millisecond
	// minStagger keeps the repeats of a pre-vote, three in a Stagger, from becoming a busy loop.
	minStagger = time.Millisecond
	// marginsInLease makes the default margin 50 ms at Raft's default lease. A leader
	// may overstay its lease by one trip of a message and the 10 ms between its checks.
	marginsInLease = 10
	// defaultStallTimeout is far above a slow write to a sound disk. The election takes up to 3 s more.
	defaultStallTimeout = 4 * time.Second
	// minStallTimeout refuses a bare number such as 5, which Go reads as nanoseconds.
	minStallTimeout = 10 * time.Millisecond
	// maxDuration keeps the multiples of Stagger far from overflow.
	maxDuration = time.Hour
)

// Options are a Driver's settings. The zero value is ready to use.
type Options struct {
	// Name gives the oracle's ID for a server. It must not block. nil: the same text.
	Name func(raft.ServerID) vigil.ID

	// Stagger is how long each candidate leaves the one before it to win. Make it
	// two round trips and three writes to disk, at least. 0: 50 ms.
	Stagger time.Duration

	// Margin is how much longer than LeaderLeaseTimeout a leader must have been silent
	// before an election is brought forward. It is the time by which a leader that is
	// cut off steps down before its successor is elected. 0: a tenth of the lease.
	Margin time.Duration

	// CampaignOnExit starts an election as soon as the oracle says that the leader has
	// exited or left, with no pre-vote and without waiting for its lease to end.
	//
	// The price is paid when that is wrong, as when a firewall rejects the leader's
	// connections. Each such verdict can depose a healthy leader, and for one lease two
	// servers may both have the state Leader, so a read that checks only State may be
	// stale. The log, and reads that go through it, stay safe.
	CampaignOnExit bool

	// StallTimeout is how long a leader's main loop may be blocked, by its disk or by an FSM
	// that has fallen far behind, before the leader falls silent so that another is elected.
	// A call of Raft's Restore does not count. 0: 4 s, or two ElectionTimeouts if that is
	// longer. Negative: never.
	StallTimeout time.Duration
}

func (o Options) complete(config *raft.Config) (Options, error) {
	o.Stagger = cmp.Or(o.Stagger, defaultStagger)
	switch {
	case o.Stagger < minStagger || o.Stagger > maxDuration:
		return o, fmt.Errorf("Options.Stagger is %v: use %v to %v, or 0 for the default", o.Stagger, minStagger, maxDuration)
	case o.Margin < 0 || o.Margin > maxDuration:
		return o, fmt.Errorf("Options.Margin is %v: use up to %v, or 0 for the default", o.Margin, maxDuration)
	case o.StallTimeout > 0 && o.StallTimeout < minStallTimeout:
		return o, fmt.Errorf("Options.StallTimeout is %v: use %v or more, 0 for the default, or a negative value for never", o.StallTimeout, minStallTimeout)
	}
	o.StallTimeout = cmp.Or(o.StallTimeout, max(defaultStallTimeout, 2*config.ElectionTimeout))
	o.Margin = cmp.Or(o.Margin, config.LeaderLeaseTimeout/marginsInLease)
	if o.Name == nil {
		o.Name = func(id raft.ServerID) vigil.ID { return vigil.ID(id) }
	}
	return o, nil
}

func checkConfig(config *raft.Config, transport raft.Transport) error {
	_, hasPreVote := transport.(raft.WithPreVote)
	switch {
	case config.PreVoteDisabled:
		return errors.New("raft.Config.PreVoteDisabled is set: clear it, or one server that is cut off deposes a healthy leader")
	case !hasPreVote:
		return fmt.Errorf("the transport, a %T, has no method RequestPreVote, which turns pre-vote off: if it wraps another, pass that method on", transport)
	case config.ProtocolVersion < 3:
		return fmt.Errorf("raft.Config.ProtocolVersion is %d: use 3, which has server IDs and leadership transfer", config.ProtocolVersion)
	}
	return nil
}

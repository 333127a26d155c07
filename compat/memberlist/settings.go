package memberlist

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"time"
)

const (
	// Tests configure probes a few milliseconds apart. Heartbeats at that rate, or a timeout
	// within a few of the scheduler's 10 ms time slices, would only make false verdicts.
	minInterval = 10 * time.Millisecond
	minTimeout  = 100 * time.Millisecond

	// maxTimeout is far beyond any real setting, and keeps sums of timeouts from overflowing.
	maxTimeout = 30 * 24 * time.Hour

	// minPacketSize leaves room for a message beside the longest label and encryption.
	minPacketSize = 384

	// A push/pull costs more as a cluster grows. Past this size, each doubling adds one PushPullInterval.
	pushPullScaleFrom = 32

	// never is a time that no clock reaches, and that can still be added to.
	never = time.Duration(math.MaxInt64 / 4)
)

// settings is what a Config implies, with the defaults filled in.
type settings struct {
	interval  time.Duration // between the detector's heartbeats
	timeout   time.Duration // the detector's, which suits a cluster of up to ten
	suspicion time.Duration // the part of timeout that grows with the cluster
	detects   bool          // false if the Config turns probing off

	pingTimeout    time.Duration
	streamTimeout  time.Duration
	gossipInterval time.Duration
	gossipNodes    int
	packetSize     int
	queueDepth     int
	reclaimAfter   time.Duration // how long a failed member keeps its name from other addresses
}

func newSettings(c *Config) (settings, error) {
	if err := checkConfig(c); err != nil {
		return settings{}, err
	}
	s := settings{
		interval:       max(cmp.Or(c.ProbeInterval, time.Second), minInterval),
		suspicion:      time.Duration(c.SuspicionMult) * c.ProbeInterval,
		detects:        c.ProbeInterval > 0,
		streamTimeout:  cmp.Or(c.TCPTimeout, defaultTCPTimeout),
		gossipInterval: c.GossipInterval,
		gossipNodes:    c.GossipNodes,
		packetSize:     cmp.Or(c.UDPBufferSize, defaultPacketSize),
		queueDepth:     cmp.Or(c.HandoffQueueDepth, defaultQueueDepth),
		reclaimAfter:   min(cmp.Or(c.DeadNodeReclaimTime, never), c.GossipToTheDeadTime),
	}
	s.pingTimeout = cmp.Or(c.ProbeTimeout, s.interval/2)

	// memberlist waits for a probe to fail, and then for the suspicion to run out. vigil counts
	// from the last heartbeat, which may have come a whole interval before the silence began.
	// After a cut, it also takes a moment until one of the two ends tries again.
	allowed := max(s.interval, c.ProbeTimeout) + s.suspicion
	retry := s.interval / 2
	s.timeout = max(s.interval+allowed+retry, minTimeout)

	if c.GossipInterval == 0 || c.GossipNodes == 0 {
		s.gossipInterval, s.gossipNodes = s.interval, 1
	}
	return s, nil
}

// extraSuspicion returns how long a silent member stays listed after the detector's verdict.
// memberlist's patience grows with the cluster, and the detector's timeout is fixed.
func (s settings) extraSuspicion(members int) time.Duration {
	if !s.detects {
		return never
	}
	scale := math.Log10(float64(max(members, 10)))
	return time.Duration((scale - 1) * float64(s.suspicion))
}

func pushPullScale(members int) time.Duration {
	doublings := math.Ceil(math.Log2(float64(max(members, pushPullScaleFrom)) / pushPullScaleFrom))
	return 1 + time.Duration(doublings)
}

func checkConfig(c *Config) error {
	switch {
	case c == nil:
		return errors.New("the Config is nil: start from DefaultLANConfig")
	case c.Name == "" || len(c.Name) > maxName:
		return fmt.Errorf("Config.Name is %d bytes long: use 1 to %d", len(c.Name), maxName)
	case c.ProtocolVersion < ProtocolVersionMin || c.ProtocolVersion > ProtocolVersionMax:
		return fmt.Errorf("Config.ProtocolVersion is %d: use %d to %d", c.ProtocolVersion, ProtocolVersionMin, ProtocolVersionMax)
	case c.LogOutput != nil && c.Logger != nil:
		return errors.New("Config.LogOutput and Config.Logger are both set: choose one")
	case len(c.Label) > LabelMaxSize:
		return fmt.Errorf("Config.Label is %d bytes long: use at most %d", len(c.Label), LabelMaxSize)
	case c.UDPBufferSize != 0 && c.UDPBufferSize < minPacketSize:
		return fmt.Errorf("Config.UDPBufferSize is %d: use at least %d", c.UDPBufferSize, minPacketSize)
	case float64(c.SuspicionMult)*float64(c.ProbeInterval) > float64(maxTimeout):
		return fmt.Errorf("Config.SuspicionMult × Config.ProbeInterval is above %v: lower one", maxTimeout)
	}
	return errors.Join(
		notNegative("Config.TCPTimeout", c.TCPTimeout),
		notNegative("Config.RetransmitMult", c.RetransmitMult),
		notNegative("Config.SuspicionMult", c.SuspicionMult),
		notNegative("Config.ProbeInterval", c.ProbeInterval),
		notNegative("Config.ProbeTimeout", c.ProbeTimeout),
		notNegative("Config.GossipInterval", c.GossipInterval),
		notNegative("Config.GossipNodes", c.GossipNodes),
		notNegative("Config.GossipToTheDeadTime", c.GossipToTheDeadTime),
		notNegative("Config.PushPullInterval", c.PushPullInterval),
		notNegative("Config.HandoffQueueDepth", c.HandoffQueueDepth),
		notNegative("Config.DeadNodeReclaimTime", c.DeadNodeReclaimTime),
	)
}

func notNegative[N int | time.Duration](field string, value N) error {
	if value < 0 {
		return fmt.Errorf("%s is %v: it cannot be negative: use 0 to turn it off, or for its default", field, value)
	}
	return nil
}

// installSecretKey makes SecretKey the primary key of the Config's Keyring.
func installSecretKey(c *Config) error {
	if len(c.SecretKey) == 0 {
		return nil
	}
	ring := cmp.Or(c.Keyring, new(Keyring))
	if err := ring.AddKey(c.SecretKey); err != nil {
		return fmt.Errorf("Config.SecretKey: %w", err)
	}
	c.Keyring = ring
	return ring.UseKey(c.SecretKey)
}

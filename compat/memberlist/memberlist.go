package memberlist

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/kernel"
	"github.com/vigil-fd/vigil/ttl"
)

var (
	errShutdown = errors.New("the memberlist has been shut down")
	errLeft     = errors.New("this node has left, which is final: call Shutdown, and Create another")
)

// Memberlist is one node of a cluster. Its methods are safe for concurrent use.
type Memberlist struct {
	config    *Config // the application's own, whose delegates and keys are read at each use
	settings  settings
	log       *logger
	transport NodeAwareTransport

	id     vigil.ID
	origin origin
	local  local

	detector  *ttl.Detector
	carrier   *carrier
	liveness  liveness
	directory directory

	inbound  inbound
	pings    pings
	messages chan []byte  // those that wait for Delegate.NotifyMsg
	gossiped atomic.Int64 // when the Delegate last had a broadcast, in nanoseconds since created
	created  time.Time

	stopping atomic.Bool     // Shutdown has begun
	ctx      context.Context // ends when it has shut the transport down
	cancel   context.CancelFunc
	shutdown sync.Mutex
}

// Create starts a node, which is alone until it joins another or is joined. It calls the
// delegates for the node itself before it returns. The node keeps conf.
func Create(conf *Config) (*Memberlist, error) {
	s, err := newSettings(conf)
	if err != nil {
		return nil, err
	}
	if err := installSecretKey(conf); err != nil {
		return nil, err
	}
	m := &Memberlist{config: conf, settings: s, log: newLogger(conf), id: newInstanceID(conf), created: time.Now()}
	m.transport, err = openTransport(conf, m.log)
	if err != nil {
		return nil, err
	}
	m.ctx, m.cancel = context.WithCancel(context.Background())
	if err := m.start(); err != nil {
		m.cancel()
		return nil, errors.Join(err, m.transport.Shutdown())
	}
	return m, nil
}

func openTransport(c *Config, log *logger) (NodeAwareTransport, error) {
	if c.Transport != nil {
		return nodeAware(c.Transport), nil
	}
	t, err := NewNetTransport(&NetTransportConfig{BindAddrs: []string{c.BindAddr}, BindPort: c.BindPort, Logger: log.out})
	if err != nil {
		return nil, fmt.Errorf("cannot listen on Config.BindAddr and BindPort: %w", err)
	}
	if c.BindPort == 0 {
		c.BindPort, c.AdvertisePort = t.GetAutoBindPort(), t.GetAutoBindPort()
	}
	return t, nil
}

func (m *Memberlist) start() error {
	self, err := m.describeSelf()
	if err != nil {
		return err
	}
	m.origin = origin{self.node.addrPort(), self.node.Name}
	m.carrier = newCarrier(m)
	m.inbound.limits, m.inbound.log = streamLimitsFor(kernel.MaxDescriptors()), m.log
	m.messages = make(chan []byte, m.settings.queueDepth)
	m.pings.asked = make(chan packet, maxPingBacklog)
	if err := m.startDetector(self); err != nil {
		return err
	}
	m.withRoster(func(r *roster, now time.Duration) { m.setSelf(r, now, self) })
	m.detector.Subscribe(m.onVerdict)

	go drain(m.ctx.Done(), m.transport.PacketCh(), m.receivePacket)
	go drain(m.ctx.Done(), m.transport.StreamCh(), m.acceptStream)
	go drain(m.ctx.Done(), m.messages, m.notifyMsg)
	go drain(m.ctx.Done(), m.pings.asked, m.answerPing)
	go m.every(m.tickPeriod(), m.tick)
	go m.every(m.settings.gossipInterval, m.gossip)
	go m.pushPullLoop()
	if m.settings.detects {
		go m.every(m.config.ProbeInterval, m.measureRoundTrip)
		go m.every(m.settings.timeout, m.callBack)
	}
	return nil
}

func (m *Memberlist) describeSelf() (record, error) {
	ip, port, err := m.transport.FinalAdvertiseAddr(m.config.AdvertiseAddr, m.config.AdvertisePort)
	if err != nil {
		return record{}, fmt.Errorf("cannot choose an address to advertise: %w", err)
	}
	meta, err := m.nodeMeta()
	if err != nil {
		return record{}, err
	}
	addr, _ := netip.AddrFromSlice(ip)
	self, ok := parseRecord(m.id, netip.AddrPortFrom(addr, uint16(port)), meta)
	if !ok || port < 0 || port > math.MaxUint16 {
		return record{}, fmt.Errorf("cannot advertise IP %v and port %d: check Config.AdvertiseAddr and AdvertisePort", ip, port)
	}
	return self, nil
}

func (m *Memberlist) nodeMeta() ([]byte, error) {
	if m.config.Delegate == nil {
		return nil, nil
	}
	meta := m.config.Delegate.NodeMeta(MetaMaxSize)
	if len(meta) > MetaMaxSize {
		return nil, fmt.Errorf("Delegate.NodeMeta returned %d bytes: the limit is %d", len(meta), MetaMaxSize)
	}
	return bytes.Clone(meta), nil
}

// ProtocolVersion returns Config.ProtocolVersion.
func (m *Memberlist) ProtocolVersion() uint8 { return m.config.ProtocolVersion }

// Shutdown stops the node and its Transport, and tells nobody. Unless it has left, the others
// take it for failed once it has been silent for long enough, so a quick restart is no event.
// It may be called twice, or from a delegate.
func (m *Memberlist) Shutdown() error {
	m.shutdown.Lock()
	defer m.shutdown.Unlock()
	if m.stopping.Swap(true) {
		return nil
	}
	m.inbound.close()

	// A detector that closes sends a leave message, which only a node that has left may send.
	if !m.hasLeft() {
		m.carrier.mute()
	}
	err := m.detector.Close()
	m.carrier.flush()
	m.carrier.mute()

	m.log.muted.Store(true)
	err = errors.Join(err, m.transport.Shutdown())
	m.cancel()
	return err
}

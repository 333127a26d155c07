package realfaults

import (
	"context"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

const (
	proxyPort = "15001"
	neverIdle = time.Hour // longer than any test
)

// proxy stands before one agent, as a service mesh's sidecar does. It accepts every TCP
// connection that other hosts open to the agent's port, and only then dials the agent.
type proxy struct {
	host      *namespace
	agent     string
	listenOn  string
	idleLimit time.Duration
	stop      func() // closes its port and its connections, and waits for that

	relayed     atomic.Int64 // connections that reached the agent
	orphaned    atomic.Int64 // connections that were accepted with no agent behind them
	droppedIdle atomic.Int64
}

// startProxies puts a proxy on every host. It must be called before the agents start.
func (c *cluster) startProxies(idleLimit time.Duration) (proxies [size]*proxy) {
	for i, host := range c.hosts {
		p := &proxy{host: host, agent: addr(i), listenOn: net.JoinHostPort(ip(i), proxyPort), idleLimit: idleLimit}
		p.start(c.T)
		c.Cleanup(func() { p.stop() })
		proxies[i] = p
		host.run("nft -f -",
			"add table ip proxy",
			"add chain ip proxy inbound { type nat hook prerouting priority -100; }",
			"add rule ip proxy inbound iifname eth0 tcp dport 7946 redirect to :"+proxyPort)
	}
	return proxies
}

func (p *proxy) start(t *testing.T) {
	var listener net.Listener
	require.NoError(t, p.host.do(func() (err error) {
		listener, err = net.Listen("tcp4", p.listenOn)
		return err
	}))
	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { p.serve(ctx, listener) })
	p.stop = func() {
		_ = listener.Close()
		cancel()
		serving.Wait()
	}
}

func (p *proxy) restart(t *testing.T, downtime time.Duration) {
	p.stop()
	<-time.After(downtime)
	p.start(t)
}

func (p *proxy) serve(ctx context.Context, listener net.Listener) {
	var relays sync.WaitGroup
	defer relays.Wait()
	for {
		caller, err := listener.Accept()
		if err != nil {
			return
		}
		relays.Go(func() {
			defer context.AfterFunc(ctx, func() { _ = caller.Close() })()
			p.relay(caller)
		})
	}
}

func (p *proxy) relay(caller net.Conn) {
	defer func() { _ = caller.Close() }()
	var agent net.Conn
	err := p.host.do(func() (err error) {
		fromLoopback := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}}
		agent, err = fromLoopback.Dial("tcp4", p.agent)
		return err
	})
	if err != nil {
		p.orphaned.Add(1)
		return
	}
	defer func() { _ = agent.Close() }()
	p.relayed.Add(1)

	ended := make(chan error, 2)
	go func() { ended <- p.forward(caller, agent) }()
	go func() { ended <- p.forward(agent, caller) }()
	if errors.Is(<-ended, os.ErrDeadlineExceeded) {
		p.droppedIdle.Add(1)
	}
}

// forward copies bytes until a connection fails, or both directions have been idle for the limit.
func (p *proxy) forward(from, to net.Conn) error {
	buffer := make([]byte, 4096)
	for {
		deadline := time.Now().Add(p.idleLimit)
		if err := errors.Join(from.SetReadDeadline(deadline), to.SetReadDeadline(deadline)); err != nil {
			return err
		}
		n, err := from.Read(buffer)
		if err != nil {
			return err
		}
		if _, err := to.Write(buffer[:n]); err != nil {
			return err
		}
	}
}

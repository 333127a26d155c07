package agent

import (
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync/atomic"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/internal/command/remote"
	"github.com/vigil-fd/vigil/internal/command/terminal"
)

// agent is a running node.
type agent struct {
	*settings
	out      *printer
	log      *slog.Logger
	keys     *keyFile      // or nil
	policy   impact.Policy // or nil
	gauge    *impact.Gauge // applies the policy to a detector that is not a monitor, or nil
	detector vigil.Detector
	addr     string // where the detector listens
	pageAddr string // where the status page listens, if there is one
	closers  []io.Closer

	adminToken    string // or ""
	leaderChanges atomic.Uint64
}

func start(s *settings, stdout, stderr io.Writer) (*agent, error) {
	a := &agent{settings: s, out: &printer{w: stdout, json: s.json, onlyTags: s.algorithm == "cluster"}, log: newLogger(s, stderr)}
	if err := a.open(); err != nil {
		a.close()
		return nil, err
	}
	return a, nil
}

// announce prints the warnings and the first line, and has each later event printed.
func (a *agent) announce() {
	if a.keys == nil && exposed(a.addr) {
		a.log.Warn("other machines can reach this node and forge its packets: use -key-file", "listen", a.addr)
	}
	if exposed(a.pageAddr) {
		a.log.Warn("other machines can read the status page, which asks for no password", "status", a.pageAddr)
	}
	if a.allowRemove && exposed(a.pageAddr) {
		a.log.Warn("other machines can remove members, and so cause a second leader: with -allow-remove, keep -status on loopback", "status", a.pageAddr)
	}
	if a.adminToken != "" && exposed(a.pageAddr) {
		a.log.Warn("the admin token will cross the network unencrypted: keep -status on loopback, or put TLS in front of it", "status", a.pageAddr)
	}
	for _, variable := range a.unknownVariables {
		a.log.Warn("a variable stands for no flag, and is ignored", "variable", variable)
	}
	a.out.started(a.id, a.algorithm, a.addr, a.pageAddr)
	a.subscribe()
}

// newLogger returns a logger whose remedies name flags, where the library's name fields.
func newLogger(s *settings, w io.Writer) *slog.Logger {
	opts := &slog.HandlerOptions{Level: s.logLevel, ReplaceAttr: func(_ []string, attr slog.Attr) slog.Attr {
		if attr.Key == "remedy" {
			return slog.String(attr.Key, s.inFlags(attr.Value.String()))
		}
		return attr
	}}
	if s.json {
		return slog.New(slog.NewJSONHandler(terminal.JSON(w), opts))
	}
	return slog.New(slog.NewTextHandler(w, opts))
}

// open starts the detector last, so that a wrong flag disturbs no cluster.
func (a *agent) open() error {
	cfg := vigil.Config{ID: vigil.ID(a.id), Peers: a.peers, Interval: a.interval, Timeout: a.timeout, Cluster: a.cluster, Logger: a.log}
	chosen, err := a.chosenAlgorithm()
	if err != nil {
		return err
	}
	if a.keyFile != "" {
		if a.keys, err = openKeyFile(a.keyFile); err != nil {
			return err
		}
		cfg.Keyring = a.keys.ring
	}
	if a.policyFile != "" {
		if a.policy, err = readPolicy(a.policyFile); err != nil {
			return err
		}
	}
	if a.adminToken, err = remote.ReadToken(a.adminTokenFile, a.environ); err != nil {
		return err
	}
	if cfg.Health, err = a.startCheck(); err != nil {
		return err
	}
	socket, err := openSocket(a.transport, a.listen)
	if err != nil {
		return err
	}
	a.closeLater(socket)
	cfg.Transport, a.addr = socket, string(socket.Addr())

	var page net.Listener
	if a.status != "" {
		if page, err = net.Listen("tcp", a.status); err != nil {
			return fmt.Errorf("-status: %w", err)
		}
		a.closeLater(page)
		a.pageAddr = page.Addr().String()
	}

	if a.detector, err = chosen.start(a, cfg); err != nil {
		return err
	}
	a.closeLater(a.detector)
	_, isMonitor := a.detector.(*impact.Monitor)
	if a.policy != nil && !isMonitor {
		if a.gauge, err = impact.Over(a.detector, a.policy); err != nil {
			return fmt.Errorf("-policy: %w", err)
		}
	}
	if page != nil {
		a.serve(page)
	}
	return nil
}

// startCheck starts to probe the program of -check. Without that flag it returns nil.
func (a *agent) startCheck() (*vigil.Health, error) {
	if a.check == "" {
		return nil, nil
	}
	check, err := newCheck(a.check)
	if err != nil {
		return nil, err
	}
	health := vigil.NewHealth(nil)
	a.closeLater(closerFunc(health.Probe("-check", a.checkEvery, check)))
	return health, nil
}

type closerFunc func()

func (f closerFunc) Close() error {
	f()
	return nil
}

func (a *agent) subscribe() {
	a.detector.Subscribe(a.out.member)
	switch d := a.detector.(type) {
	case vigil.Elector:
		d.OnLeader(a.out.leader)
	case *impact.Monitor:
		d.OnTrust(a.out.trust)
	}
	if a.gauge != nil {
		a.gauge.OnTrust(a.out.trust)
	}
}

// reload reads the files again. A bad one changes nothing.
func (a *agent) reload() {
	if a.keyFile != "" {
		a.reloadFile(a.keyFile, a.keys.reload)
	}
	if a.policyFile != "" {
		a.reloadFile(a.policyFile, a.reloadPolicy)
	}
}

func (a *agent) reloadFile(path string, read func() error) {
	if err := read(); err != nil {
		a.log.Error("a file was not reloaded, and what it held before stays in force", "error", a.inFlags(err.Error()))
		return
	}
	a.out.reloaded(path)
}

func (a *agent) reloadPolicy() error {
	policy, err := readPolicy(a.policyFile)
	if err != nil {
		return err
	}
	if monitor, ok := a.detector.(*impact.Monitor); ok {
		return monitor.SetPolicy(policy)
	}
	return a.gauge.SetPolicy(policy)
}

func (a *agent) closeLater(c io.Closer) { a.closers = append(a.closers, c) }

// close goes backward, so that the detector sends its leave message before the socket closes.
func (a *agent) close() {
	for _, c := range slices.Backward(a.closers) {
		_ = c.Close()
	}
}

func readPolicy(path string) (impact.Policy, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, fmt.Errorf("-policy: %w", err)
	}
	defer func() { _ = file.Close() }()
	policy, err := impact.ReadPolicy(file)
	if err != nil {
		return nil, fmt.Errorf("-policy %s: %w", path, err)
	}
	return policy, nil
}

// exposed reports whether other machines can reach a socket that listens on addr.
func exposed(addr string) bool {
	local, err := netip.ParseAddrPort(addr)
	return err == nil && !local.Addr().IsLoopback()
}

package servers

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

// PostgresServer is a running PostgreSQL with an empty database, at its default settings.
type PostgresServer struct {
	*group
	// URL connects as the superuser.
	URL string

	program, addr string
}

// Postgres starts a server that is stopped when the test ends.
// It skips under -short, and as [Require] does.
func Postgres(t testing.TB) *PostgresServer {
	t.Helper()
	if testing.Short() {
		t.Skip("starts PostgreSQL")
	}
	server, err := StartPostgres()
	Require(t, err)
	t.Cleanup(server.Stop)
	return server
}

// StartPostgres starts a server, which the caller must stop.
func StartPostgres() (*PostgresServer, error) {
	initdb, err := find("initdb")
	if err != nil {
		return nil, err
	}
	g, err := newGroup()
	if err != nil {
		return nil, err
	}
	s := &PostgresServer{group: g}
	if err := s.launch(initdb); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

func (s *PostgresServer) launch(initdbPath string) error {
	password, passwordFile := rand.Text(), s.path("password")
	if err := os.WriteFile(passwordFile, []byte(password), 0o600); err != nil {
		return err
	}
	// PostgreSQL refuses to run as root.
	initdb := exec.Command(initdbPath, "--pgdata=data", "--username=postgres", "--pwfile="+passwordFile,
		"--auth=scram-sha-256", "--encoding=UTF8", "--no-locale", "--no-sync")
	initdb.Dir = s.dir
	if err := dropRoot(initdb, s.dir, passwordFile); err != nil {
		return err
	}
	if out, err := initdb.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", initdbPath, err, out)
	}

	// The bench's processes connect from loopback addresses of their own.
	if err := os.WriteFile(s.path("data/pg_hba.conf"), []byte("host all all 127.0.0.0/8 scram-sha-256\n"), 0o600); err != nil {
		return err
	}

	addrs, err := freeAddrs(1)
	if err != nil {
		return err
	}
	s.URL = fmt.Sprintf("postgres://postgres:%s@%s/postgres?sslmode=disable", password, addrs[0])
	// Debian links only some programs into PATH, so the server is taken from beside initdb.
	initdbPath, err = filepath.EvalSymlinks(initdbPath)
	if err != nil {
		return err
	}
	s.program, s.addr = filepath.Join(filepath.Dir(initdbPath), "postgres"), addrs[0]
	return s.serve()
}

// BecomeReplica restarts the server as a read-only standby, which has no primary to follow.
func (s *PostgresServer) BecomeReplica() error {
	running := s.processes[len(s.processes)-1]
	if err := running.Process.Signal(syscall.SIGINT); err != nil {
		return err
	}
	<-running.exited
	signal := s.path("data/standby.signal")
	if err := errors.Join(os.WriteFile(signal, nil, 0o600), dropRoot(new(exec.Cmd), signal)); err != nil {
		return err
	}
	return s.serve()
}

func (s *PostgresServer) serve() error {
	host, port, _ := net.SplitHostPort(s.addr) // a listener's address is valid
	postgres := exec.Command(s.program, "-D", "data", "-h", host, "-p", port,
		"-c", "unix_socket_directories=", "-c", "max_connections=300")
	if err := dropRoot(postgres); err != nil {
		return err
	}
	// SIGQUIT ends the server's children too, without a checkpoint.
	return s.start(postgres, syscall.SIGQUIT, func() error {
		status, err := os.ReadFile(s.path("data/postmaster.pid"))
		if err == nil && !strings.Contains(string(status), "\nready") && !strings.Contains(string(status), "\nstandby") {
			return errors.New("it is not ready")
		}
		return err
	})
}

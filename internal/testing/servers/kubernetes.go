package servers

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"
)

// KubernetesServer is a running API server that enforces RBAC. It has no
// controllers and no kubelet, so it stores and validates objects, but runs no pod.
type KubernetesServer struct {
	*group
	URL    string
	CAFile string
	// Token is an administrator's.
	Token string
}

// Kubernetes starts a server that is stopped when the test ends. It skips under
// -short, and as [Require] does.
func Kubernetes(t testing.TB) *KubernetesServer {
	t.Helper()
	if testing.Short() {
		t.Skip("starts a Kubernetes API server")
	}
	server, err := StartKubernetes()
	Require(t, err)
	t.Cleanup(server.Stop)
	return server
}

// StartKubernetes starts etcd and an API server, which the caller must stop.
func StartKubernetes() (*KubernetesServer, error) {
	apiserver, err := find("kube-apiserver")
	if err != nil {
		return nil, err
	}
	etcd, err := find("etcd")
	if err != nil {
		return nil, err
	}
	g, err := newGroup()
	if err != nil {
		return nil, err
	}
	s := &KubernetesServer{group: g, CAFile: g.path("apiserver.crt"), Token: rand.Text()}
	if err := s.launch(etcd, apiserver); err != nil {
		s.Stop()
		return nil, err
	}
	return s, nil
}

func (s *KubernetesServer) launch(etcdPath, apiserverPath string) error {
	addrs, err := freeAddrs(3)
	if err != nil {
		return err
	}
	clients, peers := "http://"+addrs[0], "http://"+addrs[1]
	etcd := exec.Command(etcdPath, "--data-dir=etcd", "--listen-client-urls="+clients, "--advertise-client-urls="+clients,
		"--listen-peer-urls="+peers, "--initial-advertise-peer-urls="+peers, "--initial-cluster=default="+peers)
	err = s.start(etcd, syscall.SIGKILL, func() error {
		_, err := call(new(http.Transport), http.MethodGet, clients+"/health", nil, "")
		return err
	})
	if err != nil {
		return err
	}

	if err := s.writeCredentials(); err != nil {
		return err
	}
	s.URL = "https://" + addrs[2]
	host, port, _ := net.SplitHostPort(addrs[2]) // a listener's address is valid
	apiserver := exec.Command(apiserverPath, "--etcd-servers="+clients, "--cert-dir=.",
		"--bind-address="+host, "--advertise-address="+host, "--secure-port="+port, "--endpoint-reconciler-type=none",
		"--authorization-mode=RBAC", "--token-auth-file=tokens.csv", "--service-cluster-ip-range=10.0.0.0/24",
		"--service-account-issuer="+s.URL, "--service-account-key-file=accounts.key", "--service-account-signing-key-file=accounts.key")
	return s.start(apiserver, syscall.SIGKILL, func() error {
		_, err := s.Call(http.MethodGet, "/readyz", "", "")
		return err
	})
}

// writeCredentials writes the administrator's token, and the key that signs those of service accounts.
func (s *KubernetesServer) writeCredentials() error {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return err
	}
	der, err := x509.MarshalECPrivateKey(key)
	if err != nil {
		return err
	}
	return errors.Join(
		os.WriteFile(s.path("accounts.key"), pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: der}), 0o600),
		os.WriteFile(s.path("tokens.csv"), []byte(s.Token+",admin,admin,system:masters\n"), 0o600))
}

// Call makes a request as the administrator, and returns the answer. It fails
// unless that is a success, without a warning.
func (s *KubernetesServer) Call(method, path, contentType, body string) ([]byte, error) {
	certificates, err := os.ReadFile(s.CAFile)
	if err != nil {
		return nil, err
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificates)
	header := http.Header{"Authorization": {"Bearer " + s.Token}, "Content-Type": {contentType}}
	return call(&http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}}, method, s.URL+path, header, body)
}

// Kubeconfig writes a configuration file for a client with the given token and
// namespace, and returns its path.
func (s *KubernetesServer) Kubeconfig(token, namespace string) (string, error) {
	path := s.path("kubeconfig-" + rand.Text())
	return path, os.WriteFile(path, fmt.Appendf(nil, `
apiVersion: v1
kind: Config
current-context: test
clusters: [{name: test, cluster: {server: %q, certificate-authority: %q}}]
users: [{name: test, user: {token: %q}}]
contexts: [{name: test, context: {cluster: test, user: test, namespace: %q}}]
`, s.URL, s.CAFile, token, namespace), 0o600)
}

func call(transport *http.Transport, method, url string, header http.Header, body string) ([]byte, error) {
	defer transport.CloseIdleConnections()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	if header != nil {
		request.Header = header
	}
	response, err := transport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	answer, err := io.ReadAll(response.Body)
	if warnings := response.Header.Values("Warning"); response.StatusCode >= http.StatusMultipleChoices || len(warnings) > 0 {
		return nil, fmt.Errorf("%s %s: %s %s: %s", method, url, response.Status, warnings, answer)
	}
	return answer, err
}

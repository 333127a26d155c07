package transport_test

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"math/big"
	"net"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/transport/tcp"
)

// clusterTLS returns mutual TLS for the cluster of a number. Its key comes from
// the number, so that a child process makes a certificate that its parent trusts.
func clusterTLS(number byte) *tls.Config {
	key := ed25519.NewKeyFromSeed(bytes.Repeat([]byte{number}, ed25519.SeedSize))
	template := &x509.Certificate{
		SerialNumber: big.NewInt(1), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC),
		DNSNames: []string{"cluster.test"}, IPAddresses: []net.IP{{127, 0, 0, 1}},
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	if err != nil {
		panic(err)
	}
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		panic(err)
	}
	pool := x509.NewCertPool()
	pool.AddCert(certificate)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}},
		RootCAs:      pool, ClientCAs: pool, ClientAuth: tls.RequireAndVerifyClientCert,
	}
}

func openTLS(t *testing.T, config *tls.Config) *tcp.Transport {
	transport, err := tcp.Listen("127.0.0.1:0", &tcp.Options{TLS: config})
	require.NoError(t, err)
	t.Cleanup(func() { _ = transport.Close() })
	return transport
}

func sendError(t *testing.T, from vigil.Transport, to vigil.Addr) (err error) {
	require.Eventually(t, func() bool {
		err = from.Send(to, []byte("hello"))
		return err != nil
	}, patience, time.Millisecond)
	return err
}

func TestTLSThatDoesNotMatchDeliversNothingAndSaysWhy(t *testing.T) {
	stranger, misnamed := clusterTLS(2), clusterTLS(1)
	stranger.RootCAs = misnamed.RootCAs
	misnamed.ServerName = "other.test"
	for name, c := range map[string]struct {
		client, server *tls.Config
		cause          string
	}{
		"an unknown server": {clusterTLS(2), clusterTLS(1), "unknown authority"},
		"an unknown client": {stranger, clusterTLS(1), "remote error: tls"},
		"another name":      {misnamed, clusterTLS(1), "not other.test"},
		"a plain server":    {clusterTLS(1), nil, "does not look like a TLS handshake"},
		"a plain client":    {nil, clusterTLS(1), "closed before any answer"},
	} {
		t.Run(name, func(t *testing.T) {
			client, server := openTLS(t, c.client), openTLS(t, c.server)
			arrived := arrivals(t, server)
			err := sendError(t, client, server.Addr())
			assert.ErrorContains(t, err, "the same TLS settings")
			assert.ErrorContains(t, err, c.cause)
			assert.Empty(t, arrived)
		})
	}
}

func TestOneServerNameServesEveryNode(t *testing.T) {
	config := clusterTLS(1)
	config.ServerName = "cluster.test"
	a, b := openTLS(t, config), openTLS(t, config)
	arrived := arrivals(t, b)
	require.NoError(t, a.Send(b.Addr(), []byte("hello")))
	assert.Equal(t, arrival{a.Addr(), "hello"}, next(t, arrived))
}

func TestTLSWithoutACertificateIsRefused(t *testing.T) {
	_, err := tcp.Listen("127.0.0.1:0", &tcp.Options{TLS: new(tls.Config)})
	assert.ErrorContains(t, err, "Options.TLS has no certificate")
}

func TestMutualTLSWithRenewedCertificatesWorksOrSaysWhatIsMissing(t *testing.T) {
	config := clusterTLS(1)
	certificate := &config.Certificates[0]
	config.Certificates = nil
	config.GetCertificate = func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return certificate, nil }
	_, err := tcp.Listen("127.0.0.1:0", &tcp.Options{TLS: config})
	require.ErrorContains(t, err, "set GetClientCertificate")

	hidden := &tls.Config{RootCAs: config.RootCAs, GetConfigForClient: func(*tls.ClientHelloInfo) (*tls.Config, error) { return clusterTLS(1), nil }}
	require.ErrorContains(t, sendError(t, openTLS(t, hidden), openTLS(t, hidden).Addr()), "asked for a client certificate")

	config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return certificate, nil }
	a, b := openTLS(t, config), openTLS(t, config)
	arrived := arrivals(t, b)
	require.NoError(t, a.Send(b.Addr(), []byte("hello")))
	assert.Equal(t, arrival{a.Addr(), "hello"}, next(t, arrived))
}

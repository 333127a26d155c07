package kube_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

// patience only bounds a test that fails.
const patience, poll = 2 * time.Minute, 10 * time.Millisecond

// The cases share a server, since one takes seconds to start.
func TestOnKubernetes(t *testing.T) {
	server := servers.Kubernetes(t)
	for _, c := range []struct {
		name string
		run  func(namespace)
	}{
		{"the store conforms", conforms},
		{"a Lease keeps its format", keepsItsFormat},
		{"other Leases are left alone", ignoresOtherLeases},
		{"a damaged Lease is named", explainsDamage},
		{"a version that is not whole is no wildcard", refusesPartialVersions},
		{"five verbs are enough, and each is needed", needsFiveVerbs},
		{"a bad token or namespace is named", explainsBadAccess},
		{"no version outlasts a wipe or a restore", survivesRestore},
		{"a repeated write is not called a conflict", doubtsRepeatedWrites},
		{"an elector waits for nothing but a proof", takesOverOnlyOnProof},
		{"an elector takes over after a quick restart", takesOverAfterRestart},
		{"one of several electors takes over", oneElectorTakesOver},
		{"an elector takes over from a real process that is killed", takesOverFromKilledProcess},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(newNamespace(t, server)) })
	}
}

// namespace is one test's own, on a real server.
type namespace struct {
	*testing.T
	server *servers.KubernetesServer
	name   string
}

func newNamespace(t *testing.T, server *servers.KubernetesServer) namespace {
	ns := namespace{t, server, strings.ToLower(rand.Text())}
	ns.create("/api/v1/namespaces", fmt.Sprintf("metadata: {name: %q}", ns.name))
	return ns
}

func (ns namespace) create(path, manifest string) {
	ns.Helper()
	_, err := ns.server.Call(http.MethodPost, path, "application/yaml", manifest)
	require.NoError(ns, err)
}

// client returns an administrator's client with no limit on its rate, after the given changes.
func (ns namespace) client(changes ...func(*rest.Config)) *coordinationv1.CoordinationV1Client {
	config := &rest.Config{Host: ns.server.URL, BearerToken: ns.server.Token, TLSClientConfig: rest.TLSClientConfig{CAFile: ns.server.CAFile}, QPS: -1}
	for _, change := range changes {
		change(config)
	}
	client, err := coordinationv1.NewForConfig(config)
	require.NoError(ns, err)
	return client
}

func (ns namespace) leases(changes ...func(*rest.Config)) coordinationv1.LeaseInterface {
	return ns.client(changes...).Leases(ns.name)
}

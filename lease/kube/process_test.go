package kube_test

import (
	"context"
	"fmt"
	"io"
	"log"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease/kube"
	"github.com/vigil-fd/vigil/transport/dual"
)

// leaderVariable makes the test program a leader, and holds its settings, one a line.
const leaderVariable = "VIGIL_TEST_LEADER"

func TestMain(m *testing.M) {
	if settings := os.Getenv(leaderVariable); settings != "" {
		s := strings.Split(settings, "\n")
		beLeader(vigil.Addr(s[0]), s[1], &rest.Config{Host: s[2], BearerToken: s[3], TLSClientConfig: rest.TLSClientConfig{CAFile: s[4]}})
		return
	}
	m.Run()
}

// nodeConfig has frequent heartbeats, and a Timeout that no loaded machine reaches.
func nodeConfig(id vigil.ID) vigil.Config {
	return vigil.Config{ID: id, Interval: 50 * time.Millisecond, Timeout: time.Minute}
}

// beLeader runs until its input is closed.
func beLeader(seed vigil.Addr, namespace string, config *rest.Config) {
	node, err := cluster.Start(nodeConfig("leader"), &cluster.Options{Listen: "127.0.0.1:0", Seeds: []vigil.Addr{seed}, Role: cluster.RoleWorker})
	if err != nil {
		log.Fatal(err)
	}
	lock := &resourcelock.LeaseLock{
		LeaseMeta:  metav1.ObjectMeta{Namespace: namespace, Name: "controller"},
		Client:     coordinationv1.NewForConfigOrDie(config),
		LockConfig: resourcelock.ResourceLockConfig{Identity: kube.Identity(node)},
	}
	go leaderelection.RunOrDie(context.Background(), electorConfig(kube.Lock(lock, node), func() { fmt.Println("leading") }))
	_, _ = io.Copy(io.Discard, os.Stdin)
}

func takesOverFromKilledProcess(ns namespace) {
	if runtime.GOOS != "linux" {
		ns.Skip("the proof of an exit is tested only on Linux")
	}
	socket, err := dual.Listen("127.0.0.1:0", nil)
	require.NoError(ns, err)
	defer func() { assert.NoError(ns, socket.Close()) }()
	config := nodeConfig("candidate")
	config.Transport = socket
	node, err := cluster.Start(config, &cluster.Options{Role: cluster.RoleWorker})
	require.NoError(ns, err)
	defer func() { assert.NoError(ns, node.Close()) }()

	program, err := os.Executable()
	require.NoError(ns, err)
	leader := exec.CommandContext(ns.Context(), program)
	leader.Env = []string{leaderVariable + "=" + strings.Join([]string{string(socket.Addr()), ns.name, ns.server.URL, ns.server.Token, ns.server.CAFile}, "\n")}
	leader.Stderr = ns.Output()
	_, err = leader.StdinPipe()
	require.NoError(ns, err)
	output, err := leader.StdoutPipe()
	require.NoError(ns, err)
	require.NoError(ns, leader.Start())
	ns.Cleanup(func() { assert.Error(ns, leader.Wait()) })
	_, err = fmt.Fscanln(output, new(string))
	require.NoError(ns, err)

	c := newCandidateOn(ns, node)
	c.run(kube.Lock(c, node))
	// An exit can be proven once the link has its idle connection, which takes a few round trips.
	require.Eventually(ns, func() bool { return node.Stats().PacketsReceived >= 30 }, patience, poll)
	c.awaitAttempts()
	require.False(ns, c.leads.Load())

	require.NoError(ns, leader.Process.Kill())
	require.Eventually(ns, c.leads.Load, patience, poll)
}

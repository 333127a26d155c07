package main

import (
	"bytes"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/vigil-fd/vigil/internal/testing/servers"
)

const (
	namespace      = "example"
	patience, poll = 2 * time.Minute, 20 * time.Millisecond

	// podVariable makes the test program run main in place of the tests.
	podVariable = "VIGIL_TEST_POD"
)

func TestMain(m *testing.M) {
	if os.Getenv(podVariable) != "" {
		main()
		return
	}
	m.Run()
}

// object has the fields of a manifest that the test acts on.
type object struct {
	APIVersion string `yaml:"apiVersion"`
	Kind       string
	Metadata   struct{ Name string }
	Rules      []map[string][]string
	Spec       struct {
		Replicas int
		Template struct {
			Spec struct {
				Account    string `yaml:"serviceAccountName"`
				Containers []container
			}
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name string
		From struct {
			Field struct {
				Path string `yaml:"fieldPath"`
			} `yaml:"fieldRef"`
		} `yaml:"valueFrom"`
	}
	Probe struct {
		Get struct {
			Path string
			Port int
		} `yaml:"httpGet"`
	} `yaml:"readinessProbe"`
}

// applyAll applies every manifest, and returns the objects by "kind/name". An unknown field or a
// warning fails it, and the namespace warns of any pod that the strictest security standard would refuse.
func applyAll(t *testing.T, server *servers.KubernetesServer) map[string]object {
	_, err := server.Call(http.MethodPost, "/api/v1/namespaces", "application/yaml",
		"metadata: {name: "+namespace+", labels: {pod-security.kubernetes.io/warn: restricted}}")
	require.NoError(t, err)
	files, err := filepath.Glob("*.yaml")
	require.NoError(t, err)
	objects := make(map[string]object)
	for _, file := range files {
		text, err := os.ReadFile(file)
		require.NoError(t, err)
		for manifest := range strings.SplitSeq(string(text), "\n---") {
			var o object
			require.NoError(t, yaml.Unmarshal([]byte(manifest), &o))
			api := "/apis/" + o.APIVersion
			if o.APIVersion == "v1" {
				api = "/api/v1"
			}
			resource := strings.Replace(strings.ToLower(o.Kind)+"s", "policys", "policies", 1)
			path := fmt.Sprintf("%s/namespaces/%s/%s/%s?fieldManager=test&fieldValidation=Strict", api, namespace, resource, o.Metadata.Name)
			_, err := server.Call(http.MethodPatch, path, "application/apply-patch+yaml", manifest)
			require.NoError(t, err, "in %s", file)
			objects[o.Kind+"/"+o.Metadata.Name] = o
		}
	}
	return objects
}

// kubeconfigOf returns what a pod of that service account is given.
func kubeconfigOf(t *testing.T, server *servers.KubernetesServer, account string) string {
	answer, err := server.Call(http.MethodPost, "/api/v1/namespaces/"+namespace+"/serviceaccounts/"+account+"/token", "application/json", "{}")
	require.NoError(t, err)
	var request struct{ Status struct{ Token string } }
	require.NoError(t, json.Unmarshal(answer, &request))
	path, err := server.Kubeconfig(request.Status.Token, namespace)
	require.NoError(t, err)
	return path
}

// pod stands for one, since the server has no kubelet. It is a process at a loopback address.
type pod struct {
	*exec.Cmd
	probe string

	mu     sync.Mutex
	output bytes.Buffer
}

func (p *pod) Write(text []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.Write(text)
}

func (p *pod) printed() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.output.String()
}

var runsWithToken = regexp.MustCompile(`(?m)^(\S+) runs with token (\d+)\n`)

// holding is a task's highest token, and the pod that has it.
type holding struct {
	pod   *pod
	token int64
}

func holdings(t require.TestingT, pods []*pod) map[string]holding {
	latest := make(map[string]holding)
	for _, p := range pods {
		for _, match := range runsWithToken.FindAllStringSubmatch(p.printed(), -1) {
			token, err := strconv.ParseInt(match[2], 10, 64)
			require.NoError(t, err)
			if token > latest[match[1]].token {
				latest[match[1]] = holding{p, token}
			}
		}
	}
	return latest
}

// startPods starts the Deployment's container with its own arguments. The first pod's
// address stands in for the Service's name, and a temporary file for the Secret.
func startPods(t *testing.T, deployment object, kubeconfig string) (pods []*pod) {
	key, keyFile := make([]byte, 32), filepath.Join(t.TempDir(), "vigil.key")
	_, _ = rand.Read(key) // it never fails
	require.NoError(t, os.WriteFile(keyFile, []byte(base64.StdEncoding.EncodeToString(key)+"\n"), 0o600))
	program, err := os.Executable()
	require.NoError(t, err)

	c, subnet := deployment.Spec.Template.Spec.Containers[0], fmt.Sprintf("127.%d.%d.", 1+mathrand.N(254), mathrand.N(256))
	for i := range deployment.Spec.Replicas {
		fields := map[string]string{"metadata.name": fmt.Sprint("worker-", i), "status.podIP": fmt.Sprint(subnet, i+1)}
		replacements := []string{"=worker:", "=" + subnet + "1:", "/run/vigil/vigil.key", keyFile}
		for _, v := range c.Env {
			replacements = append(replacements, "$("+v.Name+")", fields[v.From.Field.Path])
		}
		p := &pod{Cmd: exec.CommandContext(t.Context(), program), probe: fmt.Sprintf("http://%s:%d%s", fields["status.podIP"], c.Probe.Get.Port, c.Probe.Get.Path)}
		for _, arg := range c.Args {
			p.Args = append(p.Args, strings.NewReplacer(replacements...).Replace(arg))
		}
		p.Env, p.Stdout, p.Stderr = []string{podVariable + "=true", "KUBECONFIG=" + kubeconfig}, p, p
		p.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
		require.NoError(t, p.Start())
		t.Cleanup(func() {
			_ = p.Wait() // it has been waited for, or the test's context has killed it
			t.Log(p.printed())
		})
		pods = append(pods, p)
	}
	return pods
}

// awaitShares waits until the running pods are ready, each has work, and they have all of it.
func awaitShares(t *testing.T, all, running []*pod) {
	require.EventuallyWithT(t, func(t *assert.CollectT) {
		tasks, holders := holdings(t, all), make(map[*pod]bool)
		require.Len(t, tasks, shards+1)
		for _, h := range tasks {
			holders[h.pod] = true
		}
		require.Equal(t, len(running), len(holders))
		for _, p := range running {
			require.True(t, holders[p])
			response, err := http.Get(p.probe)
			require.NoError(t, err)
			reason, err := io.ReadAll(response.Body)
			require.NoError(t, errors.Join(err, response.Body.Close()))
			require.Equal(t, http.StatusOK, response.StatusCode, "%s", reason)
		}
	}, patience, poll)
}

func TestEveryManifestAppliesAndTheDeploymentWorksUnderItsRole(t *testing.T) {
	server := servers.Kubernetes(t)
	objects := applyAll(t, server)
	require.Contains(t, objects, "StatefulSet/vigil")
	// The tests of lease/kube show that the store needs each of these.
	assert.Equal(t, []map[string][]string{{
		"apiGroups": {"coordination.k8s.io"}, "resources": {"leases"}, "verbs": {"get", "list", "create", "update", "delete"},
	}}, objects["Role/worker"].Rules)

	deployment := objects["Deployment/worker"]
	pods := startPods(t, deployment, kubeconfigOf(t, server, deployment.Spec.Template.Spec.Account))
	require.Len(t, pods, 3)
	awaitShares(t, pods, pods)

	require.NoError(t, pods[2].Process.Kill())
	awaitShares(t, pods, pods[:2])

	require.NoError(t, pods[1].Process.Signal(syscall.SIGTERM))
	require.NoError(t, pods[1].Wait())
	awaitShares(t, pods, pods[:1])
}

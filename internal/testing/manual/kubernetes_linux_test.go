package manual

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"
)

// object has the fields of a Service or a StatefulSet that say how the agents are started.
type object struct {
	Kind     string
	Metadata struct{ Name string }
	Spec     struct {
		Replicas int
		Template struct {
			Spec struct{ Containers []container }
		}
	}
}

type container struct {
	Args []string
	Env  []struct {
		Name, Value string
		From        struct {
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
	Mounts []struct {
		Path string `yaml:"mountPath"`
	} `yaml:"volumeMounts"`
}

// readManifest returns the manifest's objects by kind.
func readManifest(t *testing.T) map[string]object {
	text, err := os.ReadFile(filepath.Join(root, "examples", "kubernetes", "vigil.yaml"))
	require.NoError(t, err)
	objects := map[string]object{}
	decoder := yaml.NewDecoder(strings.NewReader(string(text)))
	for {
		var o object
		err := decoder.Decode(&o)
		if errors.Is(err, io.EOF) {
			return objects
		}
		require.NoError(t, err)
		objects[o.Kind] = o
	}
}

// pod is a network namespace in which the manifest's container runs.
type pod struct {
	*shell
	container
	name, ip string
}

// exportVariables sets the container's variables as the kubelet would.
func (p pod) exportVariables() {
	fields := map[string]string{"metadata.name": p.name, "status.podIP": p.ip}
	var references []string
	for _, v := range p.Env {
		value := strings.NewReplacer(references...).Replace(v.Value) + fields[v.From.Field.Path]
		references = append(references, "$("+v.Name+")", value)
		p.must(fmt.Sprintf("export %s='%s'", v.Name, value))
	}
}

func (p pod) start() {
	p.must("~/vigil " + strings.Join(p.Args, " ") + " >>~/" + p.name + ".log 2>&1 &")
}

// stop sends SIGTERM, and demands the exit code 0.
func (p pod) stop() { p.must("kill $!; wait $!") }

// probe returns a command that asks the readiness probe's question, from the pod's own address.
func (p pod) probe() string {
	return fmt.Sprintf(`(exec 9<>/dev/tcp/%s/%d && printf 'GET %s HTTP/1.0\r\n\r\n' >&9 && cat <&9)`, p.ip, p.Probe.Get.Port, p.Probe.Get.Path)
}

func (p pod) expect(command, pattern string) {
	p.t.Helper()
	output, matched := p.await(command, regexp.MustCompile(pattern).MatchString)
	require.True(p.t, matched, "at %s, %s does not print %s, but:\n%s", p.name, command, pattern, output)
}

// newPods makes a namespace for each replica. /etc/hosts stands in for the headless Service.
func newPods(s *sandbox, manifest map[string]object) (pods []pod) {
	set := manifest["StatefulSet"]
	s.must("ip link add switch up type bridge && touch ~/hosts && mount --bind ~/hosts /etc/hosts")
	for i := range set.Spec.Replicas {
		p := pod{container: set.Spec.Template.Spec.Containers[0], name: fmt.Sprint(set.Metadata.Name, "-", i), ip: fmt.Sprint("10.0.0.", i+1)}
		s.must(fmt.Sprintf("ip netns add %[1]s && ip link add to-%[1]s up master switch type veth peer name eth0 netns %[1]s", p.name))
		s.must(fmt.Sprintf("echo %s %s >>~/hosts", p.ip, manifest["Service"].Metadata.Name))
		p.shell = s.enter(p.name)
		p.must("ip link set lo up && ip link set eth0 up && ip address add " + p.ip + "/24 dev eth0")
		p.exportVariables()
		pods = append(pods, p)
	}
	return pods
}

func TestTheManifestsContainersFormAClusterAndRotateTheirKey(t *testing.T) {
	t.Parallel()
	s := newSandbox(t)
	s.must("go build -o ~/vigil ./cmd/vigil && cd && ./vigil keygen >old && ./vigil keygen >new")
	pods := newPods(s, readManifest(t))
	require.Len(t, pods, 3)
	secret := path.Join(pods[0].Mounts[0].Path, "vigil.key")
	require.True(t, strings.HasPrefix(secret, "/run/"), "only /run belongs to the sandbox")
	s.must("mkdir " + path.Dir(secret) + " && cp old " + secret)

	pods[0].start()
	pods[0].expect(pods[0].probe(), "503 Service Unavailable")
	pods[1].start()
	pods[2].start()
	for _, p := range pods {
		p.expect(p.probe(), "200 OK")
	}
	pods[0].expect("~/vigil doctor", `This node can join\.`)

	for _, keys := range []string{"old new", "new old", "new"} {
		s.must("cat " + keys + " >" + secret)
		for i, p := range pods {
			other := pods[(i+1)%len(pods)]
			p.stop()
			other.expect("~/vigil members", p.name+" +left")
			p.start()
			p.expect(p.probe(), "200 OK")
		}
	}
	pods[0].expect("~/vigil members", `(vigil-\d +trusted +\S+ +(leader \(runs no work\)|voter) +10\.0\.0\.\d:7946 .*\n){3}`)
	require.NotContains(t, s.must("cat *.log"), "wrong_key")
}

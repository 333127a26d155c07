package realfaults

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os/exec"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/stretchr/testify/require"
)

// event is a line that an agent prints.
type event struct {
	Time                                  time.Time
	Event, ID, Status, Reason, Was, Epoch string
	Proven                                bool
}

// agent is one run of examples/agent, or of vigil agent.
type agent struct {
	id     string
	cmd    *exec.Cmd
	exited chan struct{}
	stderr bytes.Buffer // to be read once it has exited

	mu      sync.Mutex
	partial []byte
	events  []event
}

func startAgent(ns *namespace, binary, id string, args []string) *agent {
	a := &agent{id: id, cmd: exec.Command(binary, append(args, "-json", "-id", id)...), exited: make(chan struct{})}
	a.cmd.Stdout, a.cmd.Stderr = a, &a.stderr
	a.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	require.NoError(ns.t, ns.do(a.cmd.Start))
	go func() {
		_ = a.cmd.Wait() // the verdict is in ProcessState
		close(a.exited)
	}()
	ns.t.Cleanup(func() {
		_ = a.cmd.Process.Kill()
		<-a.exited
		if ns.t.Failed() {
			ns.t.Log(a.transcript())
		}
	})
	return a
}

// Write takes the agent's output.
func (a *agent) Write(p []byte) (int, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.partial = append(a.partial, p...)
	for {
		line, rest, whole := bytes.Cut(a.partial, []byte("\n"))
		if !whole {
			return len(p), nil
		}
		var e event
		if err := json.Unmarshal(line, &e); err != nil {
			return 0, err
		}
		a.partial, a.events = rest, append(a.events, e)
	}
}

// all returns the events of one kind.
func (a *agent) all(kind string) []event {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(a.events), func(e event) bool { return e.Event != kind })
}

// last returns the latest event of one kind, or the zero event.
func (a *agent) last(kind string) event {
	if events := a.all(kind); len(events) > 0 {
		return events[len(events)-1]
	}
	return event{}
}

// member returns the latest event about a member.
func (a *agent) member(id string) (latest event) {
	for _, e := range a.all("member") {
		if e.ID == id {
			latest = e
		}
	}
	return latest
}

func (a *agent) transcript() string {
	text := fmt.Sprintf("%s, %v:\n", a.id, a.cmd.ProcessState)
	for _, e := range a.events {
		text += fmt.Sprintln(e.Time.Format("15:04:05.000"), e.Event, e.ID, e.Status, e.Reason, e.Proven)
	}
	return text + a.stderr.String()
}

// Package remote talks to a running node at its status address: that of an agent, or of an
// application that serves package observe.
package remote

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// RemoveHeader must be on a request to remove a member. A page of another site cannot set
	// it without the agent's consent, which the agent never gives.
	RemoveHeader = "Vigil-Remove"

	// A node has answerTimeout to begin its answer, and the whole may take timeout.
	answerTimeout = 4 * time.Second
	timeout       = 10 * time.Second

	// maxAnswer has room for the most members, each with the longest ID, address and metadata.
	maxAnswer = 256 << 20
	// maxRefusal is how much of an error's text is shown.
	maxRefusal = 1024
)

// Status is the part of observe's status.json that the commands use.
type Status struct {
	ID       string    `json:"id"`
	Time     time.Time `json:"time"`
	Election *Election `json:"election"`
	Problems []Problem `json:"problems"`
	Members  []Member  `json:"members"`
}

// Election is there if the node's detector names a leader.
type Election struct {
	Leader  string   `json:"leader"`
	Voters  []string `json:"voters"`
	Missing []string `json:"missing_voters"`
	Idle    bool     `json:"idle"` // the leader runs no work
}

// Problem is a vigil.Problem.
type Problem struct {
	Kind    string `json:"kind"`
	Subject string `json:"subject,omitempty"`
	Message string `json:"message"`
	Detail  string `json:"detail,omitempty"`
	Remedy  string `json:"remedy"`
}

// Member is a vigil.Member, with its tags.
type Member struct {
	ID     string            `json:"id"`
	Status string            `json:"status"`
	Reason string            `json:"reason,omitempty"`
	Proven bool              `json:"proven,omitempty"`
	Role   string            `json:"role,omitempty"`
	Since  time.Time         `json:"since,omitzero"`
	Epoch  string            `json:"epoch,omitempty"`
	Addr   string            `json:"addr,omitempty"`
	Meta   string            `json:"meta,omitempty"`
	Tags   map[string]string `json:"tags,omitzero"`
}

// Node is a node's status address.
type Node struct {
	base   *url.URL
	client http.Client
}

// At returns the node at addr, which is a host and port, or the URL of a status page.
// It contacts nobody.
func At(addr string) (*Node, error) {
	text := addr
	if host, port, err := net.SplitHostPort(addr); err == nil && !strings.Contains(addr, "/") {
		// An agent's own -status may be a wildcard, and one variable serves both commands.
		if host == "" || net.ParseIP(host).IsUnspecified() {
			host = "127.0.0.1"
		}
		text = net.JoinHostPort(host, port)
	}
	if !strings.Contains(text, "://") {
		text = "http://" + text
	}
	base, err := url.Parse(text)
	if err != nil || base.Host == "" || (base.Scheme != "http" && base.Scheme != "https") {
		return nil, fmt.Errorf("%q is not a status address: give one such as 127.0.0.1:8080, or the URL of a status page", addr)
	}
	base.Path, base.RawPath = strings.TrimSuffix(base.Path, "status.json"), ""
	// A redirect would take a command, and its token, to a node that the operator did not name.
	stay := func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, ResponseHeaderTimeout: answerTimeout, IdleConnTimeout: timeout}
	return &Node{base, http.Client{Transport: transport, Timeout: timeout, CheckRedirect: stay}}, nil
}

// Status fetches the node's status.
func (n *Node) Status() (*Status, error) {
	response, err := n.send(http.MethodGet, n.base.JoinPath("status.json"), http.Header{})
	if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	if response.StatusCode != http.StatusOK {
		return nil, n.notAStatusPage(response.Status)
	}
	status := new(Status)
	if err := json.NewDecoder(io.LimitReader(response.Body, maxAnswer)).Decode(status); err != nil {
		return nil, n.notAStatusPage(err.Error())
	}
	if status.Members == nil {
		return nil, n.notAStatusPage("it lists no members")
	}
	return status, nil
}

// Remove tells the node that a member is gone for good. The token may be empty for an agent with -allow-remove.
func (n *Node) Remove(id, token string) error {
	target := n.base.JoinPath("remove")
	target.RawQuery = url.Values{"id": {id}}.Encode()
	return n.command(target, token)
}

// Resign has the node hand the lead over.
func (n *Node) Resign(token string) error { return n.command(n.base.JoinPath("resign"), token) }

func (n *Node) command(target *url.URL, token string) error {
	header := http.Header{RemoveHeader: {"1"}}
	if token != "" {
		header.Set("Authorization", "Bearer "+token)
	}
	response, err := n.send(http.MethodPost, target, header)
	if err != nil {
		return err
	}
	defer func() { _ = response.Body.Close() }()
	switch code := response.StatusCode; {
	case code == http.StatusNoContent:
		return nil
	case code == http.StatusUnauthorized && token == "":
		return fmt.Errorf("%s asks for its admin token: set %s, or name a file in -%s", n.base.Redacted(), TokenVariable, TokenFileFlag)
	case code == http.StatusUnauthorized:
		return fmt.Errorf("%s refuses the admin token: use the one that it was started with", n.base.Redacted())
	case code == http.StatusForbidden || code == http.StatusConflict:
		refusal, _ := io.ReadAll(io.LimitReader(response.Body, maxRefusal)) // a part will do
		return errors.New(cmp.Or(strings.TrimSpace(string(refusal)), response.Status))
	}
	return fmt.Errorf("%s answers %s: an application takes this command only with observe.Options.AdminToken, and an agent with -%s",
		n.base.Redacted(), response.Status, TokenFileFlag)
}

// send makes a request. Its error tells a node that is there and silent from an address at which there is none.
func (n *Node) send(method string, target *url.URL, header http.Header) (*http.Response, error) {
	var connected atomic.Bool
	trace := &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { connected.Store(true) }}
	request, err := http.NewRequestWithContext(httptrace.WithClientTrace(context.Background(), trace), method, target.String(), nil)
	if err != nil {
		return nil, err
	}
	request.Header = header
	response, err := n.client.Do(request)
	switch {
	case err == nil:
		return response, nil
	case connected.Load() && os.IsTimeout(err):
		// The kernel accepts connections for a process that does not run.
		return nil, fmt.Errorf("the node at %s accepts the connection, but does not answer within %v: its process is paused, hung or overloaded, so ask another node",
			n.base.Redacted(), answerTimeout)
	}
	return nil, fmt.Errorf("no status page answers at %s (%w): give the address that the agent has as -status, which is not its -listen", n.base.Redacted(), errors.Unwrap(err))
}

func (n *Node) notAStatusPage(why string) error {
	return fmt.Errorf("%s is not a vigil status page (%s): check the port, and the path if an application serves it", n.base.Redacted(), why)
}

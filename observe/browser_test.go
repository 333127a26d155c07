package observe_test

import (
	"context"
	"flag"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/addpath"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/observe"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/vigiltest"
)

var screenshots = flag.String("screenshots", "", "the `folder` in which browser tests leave a picture of each page")

// dom is a page's markup, once its script has run for a few virtual seconds.
type dom string

// browse opens the page in Chromium. beforePoll, if not nil, runs before each request for JSON but the first.
func browse(t *testing.T, h http.Handler, fragment string, beforePoll func(http.ResponseWriter)) dom {
	browser := findBrowser(t)
	var polls atomic.Int32
	mux := http.NewServeMux()
	mux.HandleFunc("/debug/vigil/", func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".json") && polls.Add(1) > 1 && beforePoll != nil {
			beforePoll(w)
		}
		h.ServeHTTP(w, r)
	})
	server := httptest.NewServer(mux)
	defer server.Close()

	// Not t.TempDir, which fails the test if one of the browser's helpers is still writing there.
	profile, err := os.MkdirTemp("", "vigil-chromium")
	require.NoError(t, err)
	defer func() { _ = os.RemoveAll(profile) }()
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--user-data-dir=" + profile, "--window-size=1360,1240", "--virtual-time-budget=2500", "--dump-dom",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // or it refuses to start
	}
	if *screenshots != "" {
		args = append(args, "--screenshot="+filepath.Join(*screenshots, t.Name()+".png"))
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var complaints strings.Builder
	cmd := exec.CommandContext(ctx, browser, append(args, server.URL+"/debug/vigil/"+fragment)...)
	cmd.Stderr, cmd.WaitDelay = &complaints, 10*time.Second
	out, err := cmd.Output()
	require.NoError(t, err, complaints.String())
	body := string(out)
	require.Contains(t, body, "<script ")
	return dom(body[strings.Index(body, "<body>"):strings.LastIndex(body, "<script ")])
}

func findBrowser(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	t.Skip("needs chromium on PATH")
	return ""
}

func (d dom) text() string {
	bare := regexp.MustCompile(`<("[^"]*"|[^">])*>`).ReplaceAllString(string(d), " ")
	return strings.Join(strings.Fields(html.UnescapeString(bare)), " ")
}

// rows returns the text of each row of a table.
func (d dom) rows(id string) (rows []string) {
	_, rest, _ := strings.Cut(string(d), `<tbody id="`+id+`">`)
	body, _, _ := strings.Cut(rest, "</tbody>")
	for _, row := range strings.Split(body, "<tr>")[1:] {
		rows = append(rows, dom(row).text())
	}
	return rows
}

func (d dom) count(tag string) int { return strings.Count(string(d), "<"+tag+" ") }

func TestPageOfFiveNodesIsLive(t *testing.T) {
	c, network := addpathCluster(t, vigiltest.Ring(5))
	gauge, err := impact.Over(c.Node("n0"), impact.Policy{
		{Name: "databases", Impacts: map[vigil.ID]float64{"n0": 2, "n1": 1, "n2": 1}, Threshold: 3},
		{Name: "caches", Impacts: map[vigil.ID]float64{"n3": 1, "n4": 1}, Threshold: 1},
	})
	require.NoError(t, err)
	h := observe.NewHandler(c.Node("n0"), &observe.Options{Gauge: gauge, Clock: network.Host("n0")})

	page := browse(t, h, "", func(http.ResponseWriter) {
		if len(c.Running()) == 5 {
			c.Crash("n2")
		}
		network.Run(5 * time.Second)
	})
	require.Len(t, page.rows("members"), 5)
	assert.Regexp(t, `^n2 suspected \d s ago [23] n2 went silent · version=1.4.2$`, page.rows("members")[0])
	assert.Regexp(t, `^n1 up [\d.]+ ms 0% 2 s$`, page.rows("links")[0])
	assert.Regexp(t, `^\d\d:\d\d:\d\d n2 suspected: silent$`, page.rows("events")[0])
	for _, want := range []string{"vigil n0 healthy", "cannot lose n0, n1", "databases level 3, needs 3", "caches level 2, needs 1", "Not reached: 1"} {
		assert.Contains(t, page.text(), want)
	}
	assert.Equal(t, 5, page.count("circle"))
	assert.Equal(t, 3, page.count("line"))
	assert.NotContains(t, page, "NaN")
}

// mapped is a fake detector with a topology.
type mapped struct {
	*vigiltest.Fake
	links [][2]vigil.ID
}

func (m mapped) Links() [][2]vigil.ID                 { return m.links }
func (mapped) Explain(vigil.ID) (addpath.Cause, bool) { return addpath.Cause{Silent: true}, true }

func TestPageOfFiveHundredNodes(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	name := func(i int) vigil.ID { return vigil.ID(fmt.Sprint("edge-", i)) }
	dead := func(i int) bool { return i%41 == 40 }
	d := mapped{Fake: vigiltest.NewFake(name(0), network.Host("a"))}
	h := observe.NewHandler(&d, &observe.Options{Clock: network.Host("a")})
	const width = 25 // of a grid
	for i := range 500 {
		d.Set(vigil.Member{ID: name(i), Status: vigil.Trusted, Addr: vigil.Addr(fmt.Sprintf("10.0.%d.%d:7946", i/width, i%width+1)), Hops: i/width + i%width})
		for _, j := range []int{i - 1, i - width} {
			if j >= 0 && (j%width != width-1 || j != i-1) && !dead(i) && !dead(j) {
				d.links = append(d.links, [2]vigil.ID{name(j), name(i)})
			}
		}
	}
	for i := 40; i < 500; i += 41 {
		network.Run(time.Minute)
		d.Suspect(name(i))
	}
	d.SetStats(vigil.Stats{ID: name(0), Links: []vigil.LinkStats{
		{Peer: vigil.Peer{ID: name(1)}, Up: true, RTT: 420 * time.Microsecond, Timeout: 2 * time.Second},
		{Peer: vigil.Peer{ID: name(width)}, Up: true, RTT: 38 * time.Millisecond, Loss: 0.12, Timeout: 4 * time.Second},
	}})
	network.Run(time.Minute)

	page := browse(t, h, "", nil)
	require.Len(t, page.rows("members"), 500)
	assert.Contains(t, page.rows("members")[0], "edge-40 suspected 12 min ago")
	assert.Equal(t, []string{"edge-1 up 420 µs 0% 2 s", "edge-25 up 38 ms 12% 4 s"}, page.rows("links"))
	assert.Contains(t, page.text(), "Trusted 488 of 500 members Suspected 12")
	assert.Equal(t, 500, page.count("circle"))
	assert.Equal(t, len(d.links), page.count("line"))
	assert.NotContains(t, page, "NaN")
}

func TestPageShowsTheLeaderAndFilters(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	c := vigiltest.NewCluster(t, network, vigiltest.Clique(5), func(cfg vigil.Config) (*omega.Detector, error) { return omega.Start(cfg, nil) })
	c.StartAll(0)
	h := observe.NewHandler(c.Node("n4"), &observe.Options{Clock: network.Host("n4")})
	network.Run(5 * time.Second)

	page := browse(t, h, "#filter=leader", nil)
	assert.Contains(t, page.text(), fmt.Sprintf("Leader %s then ", c.Node("n4").Leader()))
	assert.Contains(t, page.text(), "1 of 5 shown")
	assert.Regexp(t, fmt.Sprintf("^%s trusted .*leader$", c.Node("n4").Leader()), page.rows("members")[0])
}

func TestPageShowsTagsAndMissingVoters(t *testing.T) {
	network := vigiltest.NewNetwork(1)
	c := vigiltest.NewCluster(t, network, vigiltest.Clique(3), func(cfg vigil.Config) (*cluster.Node, error) {
		cfg.Peers = nil
		return cluster.Start(cfg, &cluster.Options{Seeds: []vigil.Addr{"n0"}, Tags: map[string]string{"zone": "<b>east"}, Priority: 7})
	})
	c.StartAll(0)
	h := observe.NewHandler(c.Node("n1"), &observe.Options{Clock: network.Host("n1")})
	network.Run(20 * time.Second)
	assert.JSONEq(t, `{"leader": "n0", "idle": true, "candidates": ["n0", "n1", "n2"], "voters": ["n0", "n1", "n2"], "missing_voters": []}`, field(t, h, "election"))
	assert.Contains(t, field(t, h, "members"), `"tags":{"zone":`)

	c.Crash("n0")
	c.Crash("n2")
	network.Run(time.Minute)
	assert.Equal(t, "503 there is no leader", health(h))
	page := browse(t, h, "", nil)
	for _, want := range []string{"Leader none 2 voters missing", "Voters 1 of 3 present", "n0 · missing n2 · missing n1 ", "missing: n0, n2", "vigil remove"} {
		assert.Contains(t, page.text(), want)
	}
	assert.Regexp(t, "^n1 trusted .* zone=<b>east this node$", page.rows("members")[2])
}

func TestPageShowsProblemsAndReasons(t *testing.T) {
	d, network, opts := fake()
	h := observe.NewHandler(d, opts)
	d.Set(vigil.Member{ID: "b", Status: vigil.Trusted, Reason: vigil.ReasonPaused})
	d.Set(vigil.Member{ID: "c", Status: vigil.Suspected, Reason: vigil.ReasonExited})
	var problems []vigil.Problem
	for i := range 20 {
		problems = append(problems, vigil.Problem{Kind: "damaged", Subject: fmt.Sprint("junk", i), Message: "dropped damaged packets", Remedy: "check the sender"})
	}
	problems = append(problems, vigil.Problem{Kind: "send_failed", Subject: "d:1", Message: "sending failed", Detail: "no route", Remedy: "check the address"})
	d.SetStats(vigil.Stats{ID: "a", Problems: problems})
	network.Run(time.Second)

	page := browse(t, h, "", nil)
	for _, want := range []string{"healthy, with 21 problems", "6 of 21 shown", "Sending failed d:1: no route Check the address."} {
		assert.Contains(t, page.text(), want)
	}
	assert.Regexp(t, "^c suspected .* its process exited$", page.rows("members")[0])
	assert.Regexp(t, "^b trusted, paused .* its process is paused$", page.rows("members")[1])
}

func TestPageKeepsMarkupAsTextAndSaysWhenItIsOld(t *testing.T) {
	const markup = `</td></svg><img src="data:,"><marquee>`
	network := vigiltest.NewNetwork(1)
	long := vigil.ID(strings.Repeat("w", 255))
	d := mapped{vigiltest.NewFake(markup, network.Host("a")), [][2]vigil.ID{{markup, "__proto__"}, {markup, long}}}
	d.Trust("__proto__")
	d.Set(vigil.Member{ID: long, Status: vigil.Trusted, Addr: markup, Meta: markup + strings.Repeat("m", 400)})
	d.SetStats(vigil.Stats{ID: markup, SaveError: markup, Problems: []vigil.Problem{{Subject: markup, Detail: markup}}, Links: []vigil.LinkStats{{Peer: vigil.Peer{ID: markup}}}})
	h := observe.NewHandler(d, nil)
	network.Run(time.Second)

	page := browse(t, h, "", func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadGateway) })
	assert.Contains(t, page.rows("members")[0]+page.rows("members")[1], markup)
	assert.Equal(t, 2, strings.Count(page.rows("members")[2], markup))
	assert.NotRegexp(t, "<img|<marquee", regexp.MustCompile(`title="[^"]*"`).ReplaceAllString(string(page), ""))
	assert.Contains(t, page.text(), "The node does not answer (HTTP 502)")
}

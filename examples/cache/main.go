// Cache is a fleet of HTTP caches in front of a shared folder, which stands for a database.
// Start any number, and stop them as you like:
//
//	cache -id a -zone east -listen 127.0.0.1:7946 -http 127.0.0.1:8080
//	cache -id b -zone west -listen 127.0.0.1:7947 -http 127.0.0.1:8081
//	curl -X PUT -d hello 127.0.0.1:8080/keys/greeting
//	curl -i 127.0.0.1:8081/keys/greeting
package main

import (
	"context"
	"crypto/rand"
	"errors"
	"flag"
	"io"
	"io/fs"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/signal"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/observe"
)

const (
	// loadLimit is how long a read of the folder may hang before the others stop sending keys here.
	loadLimit = 2 * time.Second
	// stopLimit is less than the 30 s after which Kubernetes kills a process that it has asked to stop.
	stopLimit = 20 * time.Second
)

type cache struct {
	id     vigil.ID
	node   *cluster.Node
	pool   *cluster.Pool // the members that can serve now
	health *vigil.Health
	joined atomic.Bool
	dir    string
	mu     sync.Mutex // held while a value is loaded, so that no invalidation overtakes the load
	values map[string][]byte
}

func main() {
	id := flag.String("id", "a", "this node's name")
	zone := flag.String("zone", "east", "east or west; the fleet is ready while each has a node")
	listen := flag.String("listen", "127.0.0.1:7946", "the address for the other nodes")
	seed := flag.String("seed", "127.0.0.1:7946", "the address or DNS name of nodes to join")
	web := flag.String("http", "127.0.0.1:8080", "the address for clients, at which the other nodes reach this one too")
	dir := flag.String("dir", "cache-data", "the shared folder")
	flag.Parse()
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	opts := &cluster.Options{Listen: *listen, Seeds: []vigil.Addr{vigil.Addr(*seed)}, Tags: map[string]string{"zone": *zone}}
	listener, err := net.Listen("tcp", *web)
	if err != nil {
		log.Fatal(err)
	}
	if err := run(ctx, vigil.Config{ID: vigil.ID(*id), Logger: slog.Default()}, opts, listener, *dir); !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(ctx context.Context, cfg vigil.Config, opts *cluster.Options, listener net.Listener, dir string) (err error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	opts.Tags["http"] = listener.Addr().String()
	cfg.Health = vigil.NewHealth(nil)
	node, err := cluster.Start(cfg, opts)
	if err != nil {
		return err
	}
	server := &http.Server{ReadHeaderTimeout: 10 * time.Second}
	defer func() {
		// The last writes finish first, so that Shutdown delivers their invalidations before it leaves.
		stopping, cancel := context.WithTimeout(context.Background(), stopLimit)
		defer cancel()
		if failure := errors.Join(server.Shutdown(stopping), node.Shutdown(stopping)); failure != nil {
			err = failure
		}
	}()

	// Keys move as nodes come and go, so any node may hold an old copy, and all are told of a write.
	c := &cache{id: cfg.ID, node: node, pool: node.Select(nil), health: cfg.Health, dir: dir, values: make(map[string][]byte)}
	node.OnMessage(func(m cluster.Message) { c.forget(string(m.Payload), m.Missed) })
	node.OnRejoin(func() { c.forget("", true) })

	zones, err := impact.OverGroups(node, impact.Groups{
		Thresholds: map[string]float64{"east": 1, "west": 1},
		Place:      func(m vigil.Member) (string, float64) { return node.Tags(m.ID)["zone"], 1 },
	})
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /keys/{key}", c.onceJoined(c.get))
	mux.HandleFunc("PUT /keys/{key}", c.onceJoined(c.put))
	mux.Handle("/vigil/", observe.NewHandler(node, &observe.Options{Gauge: zones})) // readiness is /vigil/health
	server.Handler = http.MaxBytesHandler(mux, 64<<10)
	go func() { _ = server.Serve(listener) }()

	if err := node.WaitJoined(ctx); err != nil {
		return err
	}
	c.joined.Store(true)

	return node.Lead(ctx, func(ctx context.Context) { // on one node of the fleet
		for ctx.Err() == nil {
			keys, err := fs.Glob(os.DirFS(dir), "key-*")
			cfg.Logger.Info("the job has counted the keys", "node", cfg.ID, "keys", len(keys), "error", err)
			select {
			case <-ctx.Done():
			case <-time.After(5 * time.Second):
			}
		}
	})
}

// onceJoined refuses requests until the view is whole. Before that, this node would take
// every key for its own, and tell nobody of a write.
func (c *cache) onceJoined(serve http.HandlerFunc) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		if !c.joined.Load() {
			http.Error(w, "this node is still joining", http.StatusServiceUnavailable)
			return
		}
		serve(w, r)
	}
}

// get forwards a request only once, since two nodes may briefly disagree about the owner.
func (c *cache) get(w http.ResponseWriter, r *http.Request) {
	key := r.PathValue("key")
	owners, forwarded := c.pool.Owners(key, 1), r.Header.Get("X-Forwarded-For") != ""
	if len(owners) > 0 && owners[0] != c.id && !forwarded {
		httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: c.node.Tags(owners[0])["http"]}).ServeHTTP(w, r)
		return
	}
	w.Header().Set("Served-By", string(c.id))
	value, err := c.load(key)
	if err != nil {
		http.Error(w, err.Error(), http.StatusNotFound)
		return
	}
	_, _ = w.Write(value)
}

func (c *cache) put(w http.ResponseWriter, r *http.Request) {
	value, err := io.ReadAll(r.Body)
	if err == nil {
		err = errors.Join(c.save(r.PathValue("key"), value), c.node.Broadcast([]byte(r.PathValue("key"))))
	}
	if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (c *cache) file(key string) string { return filepath.Join(c.dir, "key-"+url.QueryEscape(key)) }

// save replaces a file in one step, so that no node loads half a value.
func (c *cache) save(key string, value []byte) error {
	draft := filepath.Join(c.dir, "draft-"+rand.Text())
	defer func() { _ = os.Remove(draft) }()
	if err := os.WriteFile(draft, value, 0o600); err != nil {
		return err
	}
	return os.Rename(draft, c.file(key))
}

func (c *cache) load(key string) (value []byte, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if value, cached := c.values[key]; cached {
		return value, nil
	}
	defer c.health.Watchdog("load", loadLimit).Stop()
	if value, err = os.ReadFile(c.file(key)); err == nil && len(c.values) < 10_000 {
		c.values[key] = value
	}
	return value, err
}

// forget drops one key, or everything if this node may have missed a write.
func (c *cache) forget(key string, everything bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.values, key)
	if everything {
		clear(c.values)
	}
}

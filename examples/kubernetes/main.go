// Kubernetes is the program of leases.yaml. Its pods share one job and 16 shards through
// Lease objects, and a pod that crashes is replaced as soon as its exit is proven.
// In a pod it needs no API address. Elsewhere it reads $KUBECONFIG, as kubectl does.
package main

import (
	"context"
	"encoding/base64"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"golang.org/x/sync/errgroup"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/tools/clientcmd"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/kube"
	"github.com/vigil-fd/vigil/observe"
)

const shards = 16

func main() {
	id := flag.String("id", "", "this pod's name")
	listen := flag.String("listen", "127.0.0.1:7946", "this pod's address for the others")
	seed := flag.String("seed", "127.0.0.1:7946", "the address or DNS name of pods to join")
	status := flag.String("status", "127.0.0.1:8080", "the address of the status page")
	keyFile := flag.String("key-file", "vigil.key", "the keys, from vigil keygen")
	flag.Parse()
	ctx, _ := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// Workers hold no election among themselves, since the API server decides.
	opts := &cluster.Options{Listen: *listen, Seeds: []vigil.Addr{vigil.Addr(*seed)}, Role: cluster.RoleWorker}
	if err := run(ctx, vigil.ID(*id), opts, *status, *keyFile); err != nil {
		slog.Error(err.Error())
		os.Exit(1)
	}
}

func run(ctx context.Context, id vigil.ID, opts *cluster.Options, status, keyFile string) (err error) {
	keyring, err := readKeys(keyFile)
	if err != nil {
		return err
	}
	leases, err := leasesOfNamespace()
	if err != nil {
		return err
	}
	listener, err := net.Listen("tcp", status)
	if err != nil {
		return err
	}
	defer func() { _ = listener.Close() }()
	node, err := cluster.Start(vigil.Config{ID: id, Keyring: keyring, Logger: slog.Default()}, opts)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, node.Close()) }()

	manager, err := lease.Start(node, kube.NewStore(leases), &lease.Options{Logger: slog.Default()})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, manager.Close()) }() // hands everything over

	go func() {
		_ = http.Serve(listener, observe.NewHandler(node, &observe.Options{Leases: manager}))
	}()

	jobs, jobsCtx := errgroup.WithContext(ctx)
	jobs.Go(func() error {
		return manager.Hold(jobsCtx, "report", func(ctx context.Context) { work(ctx, "report") })
	})
	jobs.Go(func() error {
		return manager.Share(jobsCtx, "mail", shards, func(ctx context.Context, shard int) { work(ctx, fmt.Sprint("mail-", shard)) })
	})
	if err := jobs.Wait(); !errors.Is(err, context.Canceled) {
		return err
	}
	return nil
}

// work stands for a real job, which would send the token with each of its writes.
func work(ctx context.Context, task string) {
	term := vigil.TermOf(ctx)
	for tick := time.Tick(5 * time.Second); term.Valid(); {
		fmt.Printf("%s runs with token %d\n", task, term.Token())
		select {
		case <-ctx.Done():
			return
		case <-tick:
		}
	}
}

func leasesOfNamespace() (coordinationv1.LeaseInterface, error) {
	loader := clientcmd.NewNonInteractiveDeferredLoadingClientConfig(clientcmd.NewDefaultClientConfigLoadingRules(), nil)
	config, err := loader.ClientConfig()
	if err != nil {
		return nil, err
	}
	namespace, _, err := loader.Namespace()
	if err != nil {
		return nil, err
	}
	client, err := coordinationv1.NewForConfig(config)
	if err != nil {
		return nil, err
	}
	return client.Leases(namespace), nil
}

// readKeys reads keys in base64, of which the first encrypts.
func readKeys(path string) (*vigil.Keyring, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var keys [][]byte
	for word := range strings.FieldsSeq(string(text)) {
		key, err := base64.StdEncoding.DecodeString(word)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		keys = append(keys, key)
	}
	return vigil.NewKeyring(keys...)
}

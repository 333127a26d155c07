// Leasenode is one process of the bench's section on leases. It is a module of its own, so
// that the rest of the bench builds without client-go.
//
// It prints a line for each event: the time in Unix nanoseconds, then "begin SHARD",
// "end SHARD", "trusts MEMBERS" or "call 1". It exits when its input is closed.
package main

import (
	"context"
	"flag"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/tools/clientcmd"
	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"
	"k8s.io/klog/v2"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/kube"
	"github.com/vigil-fd/vigil/lease/pgstore"
)

var (
	method = flag.String("method", "", "elector, lock, kube or postgres")
	server = flag.String("server", "", "a kubeconfig file, or PostgreSQL's URL")
	space  = flag.String("space", "", "the namespace or table")
	shards = flag.Int("shards", 1, "1 is a single job")
	listen = flag.String("listen", "", "this node's address, which is its ID too")
	seeds  = flag.String("seeds", "", "addresses, separated by commas")
)

func main() {
	flag.Parse()
	klog.SetLogger(klog.Logger{})
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		os.Exit(0)
	}()
	log.Fatal(run(context.Background()))
}

func report(event string, n int) { fmt.Println(time.Now().UnixNano(), event, n) }

func work(ctx context.Context, shard int) {
	report("begin", shard)
	<-ctx.Done()
	report("end", shard)
}

func run(ctx context.Context) error {
	if *method == "elector" {
		return elect(ctx, nil)
	}
	node, err := join()
	if err != nil {
		return err
	}
	if *method == "lock" {
		return elect(ctx, node)
	}
	store, err := openStore(ctx)
	if err != nil {
		return err
	}
	manager, err := lease.Start(node, store, nil)
	if err != nil {
		return err
	}
	if *shards == 1 {
		return manager.Hold(ctx, "job", func(ctx context.Context) { work(ctx, 0) })
	}
	return manager.Share(ctx, "job", *shards, work)
}

func join() (*cluster.Node, error) {
	opts := &cluster.Options{Listen: *listen, Role: cluster.RoleWorker}
	for seed := range strings.SplitSeq(*seeds, ",") {
		opts.Seeds = append(opts.Seeds, vigil.Addr(seed))
	}
	node, err := cluster.Start(vigil.Config{ID: vigil.ID(*listen)}, opts)
	if err == nil {
		node.Subscribe(func(vigil.Event) { report("trusts", len(node.View().Trusted())) })
	}
	return node, err
}

// elect runs client-go's elector at the settings of Kubernetes' own controllers, with
// kube.Lock unless node is nil. After losing the lead it waits to be killed.
func elect(ctx context.Context, node *cluster.Node) error {
	client, err := kubernetesClient()
	if err != nil {
		return err
	}
	plain := &resourcelock.LeaseLock{
		LeaseMeta: metav1.ObjectMeta{Namespace: *space, Name: "job"}, Client: client, LockConfig: resourcelock.ResourceLockConfig{Identity: *listen},
	}
	var lock resourcelock.Interface = plain
	if node != nil {
		plain.LockConfig.Identity = kube.Identity(node)
		lock = kube.Lock(plain, node)
	}
	leaderelection.RunOrDie(ctx, leaderelection.LeaderElectionConfig{
		Lock: lock, LeaseDuration: 15 * time.Second, RenewDeadline: 10 * time.Second, RetryPeriod: 2 * time.Second,
		Callbacks: leaderelection.LeaderCallbacks{OnStartedLeading: func(ctx context.Context) { work(ctx, 0) }, OnStoppedLeading: func() {}},
	})
	select {}
}

func openStore(ctx context.Context) (lease.Store, error) {
	if *method == "kube" {
		client, err := kubernetesClient()
		if err != nil {
			return nil, err
		}
		return kube.NewStore(client.Leases(*space)), nil
	}
	config, err := pgxpool.ParseConfig(*server)
	if err != nil {
		return nil, err
	}
	config.ConnConfig.DialFunc, config.ConnConfig.Tracer = dial, counter{}
	pool, err := pgxpool.NewWithConfig(ctx, config)
	if err != nil {
		return nil, err
	}
	return pgstore.New(ctx, pool, *space)
}

// kubernetesClient keeps client-go's default limit of 5 calls a second.
func kubernetesClient() (*coordinationv1.CoordinationV1Client, error) {
	config, err := clientcmd.BuildConfigFromFlags("", *server)
	if err != nil {
		return nil, err
	}
	config.Dial = dial
	config.Wrap(func(next http.RoundTripper) http.RoundTripper { return counter{next} })
	return coordinationv1.NewForConfig(config)
}

// dial connects from this node's own address, so that a firewall can cut it off from the store too.
func dial(ctx context.Context, network, address string) (net.Conn, error) {
	host, _, _ := strings.Cut(*listen, ":")
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: net.ParseIP(host)}}
	return dialer.DialContext(ctx, network, address)
}

// counter reports each request to the API server, and each query to PostgreSQL.
type counter struct{ next http.RoundTripper }

func (c counter) RoundTrip(request *http.Request) (*http.Response, error) {
	report("call", 1)
	return c.next.RoundTrip(request)
}

func (counter) TraceQueryStart(ctx context.Context, _ *pgx.Conn, _ pgx.TraceQueryStartData) context.Context {
	report("call", 1)
	return ctx
}

func (counter) TraceQueryEnd(context.Context, *pgx.Conn, pgx.TraceQueryEndData) {}

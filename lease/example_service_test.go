package lease_test

import (
	"context"
	"log"
	"os"
	"os/signal"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/filestore"
)

// A service whose billing runs in one of its processes at a time.
func Example() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	store, err := filestore.Open("/var/lib/billing/leases") // or pgstore or kube, for more than one host
	if err == nil {
		err = runBilling(ctx, "billing-1", []vigil.Addr{"billing.internal:7946"}, store)
	}
	log.Print(err)
}

func runBilling(ctx context.Context, id vigil.ID, seeds []vigil.Addr, store lease.Store) error {
	node, err := cluster.Start(vigil.Config{ID: id}, &cluster.Options{Listen: ":7946", Seeds: seeds, Role: cluster.RoleWorker})
	if err != nil {
		return err
	}
	defer func() { _ = node.Close() }()
	leases, err := lease.Start(node, store, nil)
	if err != nil {
		return err
	}
	defer func() { _ = leases.Close() }()

	return leases.Hold(ctx, "billing", func(ctx context.Context) {
		term := vigil.TermOf(ctx)
		for ctx.Err() == nil && term.Valid() {
			billNext(term.Context(), term.Token())
		}
	})
}

// billNext stands for one write. It would send the token along, as in
// UPDATE accounts SET balance = $1, token = $2 WHERE id = $3 AND token <= $2.
func billNext(context.Context, int64) {}

package kube_test

import (
	"context"
	"log"
	"os"
	"time"

	"k8s.io/client-go/rest"
	"k8s.io/client-go/tools/leaderelection"
	"k8s.io/client-go/tools/leaderelection/resourcelock"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/lease/kube"
)

// A controller keeps its election, and gains a detector. With controller-runtime, give
// the lock to the manager in place of the last statement:
//
//	ctrl.NewManager(config, ctrl.Options{LeaderElection: true, LeaderElectionResourceLockInterface: lock})
func ExampleLock() {
	config, err := rest.InClusterConfig()
	if err != nil {
		log.Fatal(err)
	}
	keyring, err := vigil.NewKeyring([]byte(os.Getenv("VIGIL_KEY")))
	if err != nil {
		log.Fatal(err)
	}
	node, err := cluster.Start(vigil.Config{ID: vigil.ID(os.Getenv("POD_NAME")), Keyring: keyring},
		&cluster.Options{Listen: ":7946", Seeds: []vigil.Addr{"my-controller:7946"}, Role: cluster.RoleWorker})
	if err != nil {
		log.Fatal(err)
	}

	lock, err := resourcelock.NewFromKubeconfig(resourcelock.LeasesResourceLock, "my-namespace", "my-controller",
		resourcelock.ResourceLockConfig{Identity: kube.Identity(node)}, config, 10*time.Second)
	if err != nil {
		log.Fatal(err)
	}
	lock = kube.Lock(lock, node)

	leaderelection.RunOrDie(context.Background(), leaderelection.LeaderElectionConfig{
		Lock: lock, LeaseDuration: 15 * time.Second, RenewDeadline: 10 * time.Second, RetryPeriod: 2 * time.Second,
		Callbacks: leaderelection.LeaderCallbacks{
			OnStartedLeading: func(context.Context) { log.Print("leading") },
			OnStoppedLeading: func() { log.Fatal("no longer leading") },
		},
	})
}

// Worker is the program of docs/tutorial.md. It joins that page's three machines,
// and has a job that runs only while it leads.
package main

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"os"
	"os/signal"
	"syscall"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: worker ID")
	}
	if err := run(vigil.ID(os.Args[1])); !errors.Is(err, context.Canceled) {
		log.Fatal(err)
	}
}

func run(id vigil.ID) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	keys, err := readKey("vigil.key")
	if err != nil {
		return err
	}
	node, err := cluster.Start(vigil.Config{ID: id, Keyring: keys, Logger: slog.Default()}, &cluster.Options{
		Listen: ":7946",
		Seeds:  []vigil.Addr{"10.0.0.1:7946", "10.0.0.2:7946"},
		Expect: 2,
		Tags:   map[string]string{"role": "worker"},
	})
	if err != nil {
		return err
	}
	defer func() { _ = node.Shutdown(context.Background()) }() // hands over, and leaves

	workers := node.Select(map[string]string{"role": "worker"})
	return node.Lead(ctx, func(ctx context.Context) {
		fmt.Println("the job starts, with token", vigil.TermOf(ctx).Token())
		fmt.Println("alice is served by", workers.Owners("alice", 1))
		<-ctx.Done()
		fmt.Println("the job stops")
	})
}

func readKey(path string) (*vigil.Keyring, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	key, err := base64.StdEncoding.DecodeString(string(text))
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return vigil.NewKeyring(key)
}

package filestore_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/omega/filestore"
	"github.com/vigil-fd/vigil/vigiltest"
)

func Example() {
	folder, err := os.MkdirTemp("", "filestore")
	if err != nil {
		panic(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	path := filepath.Join(folder, "state", "omega.state")

	store, err := filestore.Open(path)
	if err != nil {
		panic(err)
	}
	defer func() { _ = store.Close() }()
	d, err := omega.Start(vigiltest.NewNetwork(1).Config("a"), &omega.Options{Store: store})
	if err != nil {
		panic(err)
	}
	defer func() { _ = d.Close() }() // before the store

	_, err = filestore.Open(path)
	fmt.Println("a second opener is refused:", errors.Is(err, filestore.ErrLocked))
	// Output: a second opener is refused: true
}

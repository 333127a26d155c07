package leasetest_test

import (
	"testing"

	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
)

func TestTheStoreInMemoryConforms(t *testing.T) {
	leasetest.TestStore(t, func(*testing.T) lease.Store { return leasetest.NewStore().Client() })
}

package upgrade

import (
	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/cluster"
	"github.com/vigil-fd/vigil/impact"
	"github.com/vigil-fd/vigil/omega"
)

// settings are what a node needs beyond its Config, in terms that both versions have.
type settings struct {
	Detector string // the name of its package
	Key      []byte // nil: plain text

	Join   *vigil.Join    // ttl and addpath
	Omega  omega.Options  // omega
	Impact impact.Options // impact
}

// keyring is the Keyring of either version.
type keyring interface {
	Add([]byte) error
	Use([]byte) error
	Remove([]byte) error
}

// node is a running detector of either version. What it cannot do is nil.
type node struct {
	vigil.Detector
	Keyring       keyring
	SetMeta       func(string) error
	Leader        func() vigil.ID
	SystemTrusted func() bool
}

// ClusterNode is a cluster.Node of either version.
type ClusterNode interface {
	vigil.Elector
	Voters() []vigil.ID
	Remove(vigil.ID) error
	Owner(key string) vigil.ID
	Tags(vigil.ID) map[string]string
	SetTags(map[string]string) error
	Broadcast([]byte) error
	OnMessage(func(cluster.Message)) (cancel func())
	OnRejoin(func()) (cancel func())
}

// listNode is a listnode.Node of either version.
type listNode interface {
	Addr() string
	Join(addr string) error
	Members() map[string]string
	SetMeta(string) error
	Greet() error
	Heard() []string
	Leave() error
	Shutdown() error
}

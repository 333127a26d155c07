package etcdraft_test

import (
	"fmt"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/omega"
	"github.com/vigil-fd/vigil/omega/etcdraft"
	"github.com/vigil-fd/vigil/transport/udp"
)

// A cluster of one, to show the loop. examples/raftkv has three nodes and a failover.
func Example() {
	socket, err := udp.Listen("127.0.0.1:0")
	must(err)
	defer func() { _ = socket.Close() }()
	detector, err := omega.Start(vigil.Config{ID: "1", Transport: socket}, nil)
	must(err)
	defer func() { _ = detector.Close() }()

	storage := newStorage(1)
	config := newConfig(1, storage) // with PreVote and CheckQuorum
	node, err := raft.NewRawNode(config)
	must(err)
	var inbox <-chan *raftpb.Message // from the other nodes

	driver, err := etcdraft.New(config, node, detector, nil)
	must(err)
	defer driver.Close()
	for node.BasicStatus().RaftState != raft.StateLeader {
		select {
		case <-driver.Due():
			driver.Tick()
		case m := <-inbox:
			driver.Observe(m)
			must(node.Step(m))
		}
		for node.HasReady() {
			ready := node.Ready()
			must(storage.Append(ready.Entries)) // and save, send and apply the rest
			node.Advance(ready)
		}
	}
	fmt.Println("Raft's leader is", node.BasicStatus().Lead)
	// Output: Raft's leader is 1
}

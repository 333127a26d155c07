// Package realfaults holds only tests, of the detectors on real sockets.
//
// TestRealFaults runs examples/agent as processes in network namespaces of its own,
// with nftables for loss and cuts. It needs Linux, root, ip, ss and nft, and skips
// without them. Its namespaces have no names, and end with the test's process.
//
// TestARollingUpgradeSuspectsNobody does the same with the released agent, which it
// replaces by today's one node at a time.
//
// TestEvidenceMisleadsNobody runs agents on transport dual among firewalls, proxies
// and a released node, which hide the kernel's evidence or imitate it.
//
// TestOnlyAnExitIsProven kills and stops such agents, and restarts their proxies.
//
// TestSoak runs 50 nodes on loopback under churn, and only when it is asked to:
//
//	go test ./internal/testing/realfaults -run Soak -v -timeout 0 -soak 20m
package realfaults

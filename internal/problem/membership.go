package problem

// NoEvidence is raised by ttl and addpath when they start.
var NoEvidence = define(Kind{
	Name:    "max_pause_unused",
	Message: "Options.MaxPause has no effect, because the transport gives no evidence from the kernel",
	Remedy:  "use transport/dual or transport/tcp, or raise Config.Timeout instead",
})

// FalseProof is raised when a member answers after its exit was proven. Its detail is the member's ID.
var FalseProof = define(Kind{
	Name:    "false_proof",
	Message: "a member is alive although its exit was proven, so this node believes no more proofs",
	Remedy:  "something on the path ends TCP connections and keeps their addresses: set NoProofs in the Options of transport dual or tcp on every node",
	Severe:  true,
})

package problem

// Package cluster raises these, and NoCandidate. All but the last say why there is no leader.
var (
	NoVoters = define(Kind{
		Name:    "no_voters",
		Message: "there is no leader, because no seed has bootstrapped a group of voters",
		Remedy:  "start a seed: only a node that finds its own address in Options.Seeds, or that has no seeds, holds the first election",
	})
	TooFewMembers = define(Kind{
		Name:    "too_few_members",
		Message: "there is no leader, because the first election waits for more members",
		Remedy:  "start the others, or lower Options.Expect",
	})
	NoMajority = define(Kind{
		Name:    "no_majority",
		Message: "there is no leader, because a majority of the voters is out of reach",
		Remedy:  "mend the network, or start the missing voters again under their old IDs; if they are gone for good, call Remove (vigil remove) for each, or set Options.MinorityAfter; package lease needs no majority",
	})
	SlowElection = define(Kind{
		Name:    "slow_election",
		Message: "there is no leader, although a majority of the voters is trusted",
		Remedy:  "look for overloaded nodes and lossy links in Stats.Links, or raise Config.Timeout",
	})
	OpenPort = define(Kind{
		Name: "open_port", Subject: "addr",
		Message: "this node listens beyond loopback without keys, so anybody who reaches the port can join",
		Remedy:  "set Config.Keyring on every node, or listen on a loopback address",
	})
)

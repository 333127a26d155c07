package problem

// The engine raises these for packets that it cannot use.
var (
	WrongKey = define(Kind{
		Name: "wrong_key", Subject: "from", Expiry: Recurring,
		Message: "dropped packets that are encrypted with a key that this node lacks",
		Remedy:  "give both nodes the same key in Config.Keyring; to rotate keys, add the new one everywhere before any node uses it",
	})
	NoKey = define(Kind{
		Name: "no_key", Subject: "from", Expiry: Recurring,
		Message: "dropped packets that are encrypted, because this node has no key",
		Remedy:  "give this node the sender's key in Config.Keyring",
	})
	Unencrypted = define(Kind{
		Name: "unencrypted", Subject: "from", Expiry: Recurring,
		Message: "dropped packets that are not encrypted, because this node has a key",
		Remedy:  "give the sender this node's key in Config.Keyring",
	})
	OtherCluster = define(Kind{
		Name: "other_cluster", Subject: "from", Expiry: Recurring,
		Message: "dropped packets of another cluster or detector",
		Remedy:  "give both nodes the same Config.Cluster and the same detector, or take this node's address out of the sender's settings",
	})
	UnknownVersion = define(Kind{
		Name: "unknown_version", Subject: "from", Expiry: Recurring,
		Message: "dropped packets of an unknown format version",
		Remedy:  "upgrade this node if the sender runs a later vigil; if it runs something else, give the two different ports",
	})
	Damaged = define(Kind{
		Name: "damaged", Subject: "from", Expiry: Recurring,
		Message: "dropped damaged packets",
		Remedy:  "check that the sender is a vigil node, and that nothing on the path cuts or changes packets",
	})
)

// The engine raises these for what the transport reports.
var (
	SendFailed = define(Kind{
		Name: "send_failed", Subject: "to", Expiry: Recurring,
		Message: "sending failed",
		Remedy:  "check the address, and this machine's routes and firewall",
	})
	Unresolved = define(Kind{
		Name: "unresolved_name", Subject: "name", Expiry: Recurring,
		Message: "a name does not resolve",
		Remedy:  "check its spelling, its DNS record and this machine's name servers",
	})
	UnusableAddr = define(Kind{
		Name: "unusable_address", Subject: "addr", Expiry: Recurring,
		Message: "an address is unusable",
		Remedy:  "give the node that published it a Join.Advertise at which others can reach it",
	})
	SendBlocked = define(Kind{
		Name: "send_blocked", Expiry: Recurring,
		Message: "the transport blocks, so packets are dropped before they are sent",
		Remedy:  "make the Send method of Config.Transport return at once, even if it has to drop the packet",
	})
)

// The engine raises these about this node and its peers' identities.
var (
	Paused = define(Kind{
		Name: "paused", Expiry: Recurring,
		Message: "this node was paused",
		Remedy:  "look for CPU throttling, swapping or long garbage collections, or raise Config.Timeout on every node",
	})
	HearsNobody = define(Kind{
		Name:    "hears_nobody",
		Message: "this node has stopped hearing every other member at once, so it is probably the one at fault",
		Remedy:  "check this host's network interface, routes and firewall, and do not act on its verdicts meanwhile",
	})
	HearsLate = define(Kind{
		Name:    "hears_late",
		Message: "this node hears every other member late, so it is probably the one at fault",
		Remedy:  "look for a saturated link, a full queue or a starved CPU on this host; if all nodes say this, raise Config.Timeout",
	})
	DuplicateID = define(Kind{
		Name: "duplicate_id", Subject: "id", Expiry: Recurring, Severe: true,
		Message: "two live processes use one ID",
		Remedy:  "stop one of them, or give it another Config.ID",
	})
)

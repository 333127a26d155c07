package problem

// A Manager of package lease raises these.
var (
	LeaseStoreFails = define(Kind{
		Name: "lease_store_fails", Subject: "call", Severe: true,
		Message: "calls to the lease store fail",
		Remedy:  "check that the store is up and takes writes, and that this process may get, list, create, update and delete its records",
	})
	LeaseRecordDamaged = define(Kind{
		Name: "lease_record_damaged", Subject: "key", Severe: true,
		Message: "a lease's record is damaged, so nothing of it is held",
		Remedy:  "delete the record once every caller reports this problem, or has stopped",
	})
	LeaseLaterFormat = define(Kind{
		Name: "lease_later_format", Subject: "key", Severe: true,
		Message: "a lease's record is of a later format, so this process holds nothing of it",
		Remedy:  "upgrade vigil in this process",
	})
	LeaseDataLost = define(Kind{
		Name: "lease_data_lost", Subject: "key", Severe: true, Expiry: Recurring,
		Message: "a record of the lease store has lost a write, so two terms may have overlapped",
		Remedy:  "find out who wiped, restored or edited the store, or whether it failed over to a replica that lagged; the work goes on by itself",
	})
	LeaseShardsDiffer = define(Kind{
		Name: "lease_shards_differ", Subject: "name",
		Message: "other callers give another number of shards, so this one holds nothing",
		Remedy:  "give the same number everywhere; a new number takes effect when the last caller of the old one has gone",
	})
	LeaseTooManyCallers = define(Kind{
		Name: "lease_too_many_callers", Subject: "name",
		Message: "a lease's record has no room for another caller, so this one holds nothing",
		Remedy:  "call it from fewer processes, or give them shorter IDs",
	})
	LeaseWorkStuck = define(Kind{
		Name: "lease_work_stuck", Subject: "name",
		Message: "work has not returned although its term is over, so this process takes no more of its shards",
		Remedy:  "make the work return when its context ends, or restart the process",
	})
)

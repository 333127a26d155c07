module github.com/vigil-fd/vigil/bench

go 1.26.0

require (
	github.com/hashicorp/memberlist v0.7.0
	github.com/stretchr/testify v1.12.1
	github.com/vigil-fd/vigil v0.0.0-20261225012233-c42cc7d65848
	github.com/vigil-fd/vigil/omega/etcdraft v0.0.0
	go.etcd.io/raft/v3 v3.7.0
	golang.org/x/sync v0.25.0
	golang.org/x/sys v0.50.0
	google.golang.org/protobuf v1.36.12
)

require (
	github.com/armon/go-metrics v0.4.1 // indirect
	github.com/fatih/color v1.13.0 // indirect
	github.com/hashicorp/go-hclog v1.6.2 // indirect
	github.com/mattn/go-colorable v0.1.12 // indirect
	github.com/mattn/go-isatty v0.0.14 // indirect
)

require (
	github.com/google/btree v1.1.3 // indirect
	github.com/hashicorp/errwrap v1.1.0 // indirect
	github.com/hashicorp/go-immutable-radix v1.3.1 // indirect
	github.com/hashicorp/go-metrics v0.7.0 // indirect
	github.com/hashicorp/go-msgpack/v2 v2.1.5 // indirect
	github.com/hashicorp/go-multierror v1.1.1 // indirect
	github.com/hashicorp/go-sockaddr v1.0.7 // indirect
	github.com/hashicorp/golang-lru v1.0.2 // indirect
	github.com/hashicorp/raft v1.7.2
	github.com/miekg/dns v1.1.73 // indirect
	github.com/sean-/seed v0.0.0-20170313163322-e2103e2c3529 // indirect
	github.com/vigil-fd/vigil/omega/hashiraft v0.0.0
	go.yaml.in/yaml/v3 v3.0.5 // indirect
	golang.org/x/crypto v0.60.0 // indirect
	golang.org/x/net v0.63.0 // indirect
	pgregory.net/rapid v1.3.0 // indirect
)

replace (
	github.com/vigil-fd/vigil => ..
	github.com/vigil-fd/vigil/omega/etcdraft => ../omega/etcdraft
)

// memberlist asks for a later go-metrics, which has dropped a package that hashicorp/raft imports.
replace github.com/hashicorp/go-metrics => github.com/hashicorp/go-metrics v0.5.4

replace github.com/vigil-fd/vigil/omega/hashiraft => ../omega/hashiraft

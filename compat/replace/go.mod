module github.com/vigil-fd/vigil/compat/replace

go 1.26.0

require github.com/vigil-fd/vigil v0.0.0-20261225012233-c42cc7d65848

require (
	golang.org/x/crypto v0.60.0 // indirect
	golang.org/x/sys v0.50.0 // indirect
)

replace github.com/vigil-fd/vigil => ../..

package udp

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"github.com/vigil-fd/vigil"
)

const useHostPort = `use host:port, as in "10.0.0.1:7946", "[::1]:7946" or "db.example:7946"`

// endpoint is a parsed address: a literal, or else a host name and a port.
type endpoint struct {
	literal netip.AddrPort
	host    string
	port    uint16
}

// parse refuses what no peer could listen on. It allocates nothing for a good literal.
func parse(addr vigil.Addr) (e endpoint, err error) {
	if literal, notLiteral := netip.ParseAddrPort(string(addr)); notLiteral == nil {
		e.literal = unmap(literal)
		e.port, err = literal.Port(), checkUnicast(e.literal.Addr())
	} else {
		e.host, e.port, err = splitName(string(addr))
	}
	if err == nil && e.port == 0 {
		err = errors.New("has port 0: use the port that the node listens on")
	}
	if err != nil {
		return endpoint{}, fmt.Errorf("udp: %q %w", addr, err)
	}
	return e, nil
}

var errWildcard = errors.New("is a wildcard, which no peer can reach: use an address or name of the machine")

func checkUnicast(ip netip.Addr) error {
	switch {
	case ip.WithZone("").IsUnspecified():
		return errWildcard
	case ip.IsMulticast() || ip == netip.AddrFrom4([4]byte{255, 255, 255, 255}):
		return errors.New("is the address of a group: use that of one machine")
	}
	return nil
}

func splitName(addr string) (host string, port uint16, err error) {
	host, digits, err := net.SplitHostPort(addr)
	if err != nil {
		return "", 0, errors.New("is not an address: " + useHostPort)
	}
	number, err := strconv.ParseUint(digits, 10, 16)
	switch {
	case err != nil:
		return "", 0, errors.New("has a bad port: use a number from 1 to 65535")
	case host == "":
		return "", 0, errWildcard
	case !isHostName(host):
		return "", 0, errors.New("has neither an IP address nor a host name: " + useHostPort)
	}
	return host, uint16(number), nil
}

// isHostName keeps mistyped literals, such as 10.0.0.256, away from DNS.
func isHostName(host string) bool {
	const maxName, maxLabel = 253, 63
	host = strings.TrimSuffix(host, ".")
	numeric := false
	for label := range strings.SplitSeq(host, ".") {
		if label == "" || len(label) > maxLabel || strings.ContainsFunc(label, notInHostName) {
			return false
		}
		numeric = strings.Trim(label, "0123456789") == ""
	}
	return !numeric && len(host) <= maxName
}

func notInHostName(r rune) bool {
	return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && r != '-' && r != '_'
}

// unmap gives an IPv4 address one spelling, whichever kind of socket saw it.
func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// family says which addresses a socket can send to, in the words of [net.Resolver.LookupNetIP].
type family string

const (
	onlyIPv4  family = "ip4"
	onlyIPv6  family = "ip6"
	dualStack family = "ip"
)

func familyOf(local netip.Addr) family {
	switch {
	case local.Is4():
		return onlyIPv4
	case local.IsUnspecified():
		return dualStack
	}
	return onlyIPv6
}

func (f family) reaches(ip netip.Addr) bool { return f == dualStack || ip.Is4() == (f == onlyIPv4) }

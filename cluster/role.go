package cluster

import (
	"fmt"
	"slices"
)

// Role says which parts a node takes. Every node relays, and learns the members and the leader.
type Role uint8

// The roles.
const (
	RoleFull     Role = iota // votes, may lead, and owns keys
	RoleWitness              // only votes: the third node of a pair
	RoleWorker               // only owns keys: a spot instance, or each node of a fleet that uses package lease
	RoleObserver             // none of these: a balancer, or an operator's agent
)

var roleNames = [...]string{"full", "witness", "worker", "observer"}

func (r Role) valid() bool    { return int(r) < len(roleNames) }
func (r Role) votes() bool    { return r == RoleFull || r == RoleWitness }
func (r Role) mayLead() bool  { return r == RoleFull }
func (r Role) ownsKeys() bool { return r == RoleFull || r == RoleWorker }

// String returns the role as one word in lower case, such as "witness".
func (r Role) String() string {
	if r.valid() {
		return roleNames[r]
	}
	return fmt.Sprintf("Role(%d)", uint8(r))
}

// MarshalText returns the same text as String.
func (r Role) MarshalText() ([]byte, error) {
	if !r.valid() {
		return nil, fmt.Errorf("cluster: %v is not a role", r)
	}
	return []byte(r.String()), nil
}

// UnmarshalText reads what MarshalText wrote.
func (r *Role) UnmarshalText(text []byte) error {
	i := slices.Index(roleNames[:], string(text))
	if i < 0 {
		return fmt.Errorf("cluster: %q is not a role: use one of %q", text, roleNames)
	}
	*r = Role(i)
	return nil
}

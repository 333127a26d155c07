// This file is built into package upgrade with a release that has compat/memberlist.

package upgrade

import "github.com/vigil-fd/vigil/internal/testing/upgrade/old/listnode"

func init() {
	linked.startMemberlist = func(name string, key []byte) (listNode, error) { return listnode.Start(name, key) }
}

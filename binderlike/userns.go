package binderlike

import (
	"fmt"
	"os"
	"slices"

	"github.com/transom/transom/errcode"
)

// overflowIDs are the ids by which the kernel shows every user and group that
// this process's user namespace does not map. Each is -1 if all are mapped.
type overflowIDs struct{ uid, gid int }

func readOverflowIDs() overflowIDs { return overflowIDs{overflowID("uid"), overflowID("gid")} }

func overflowID(kind string) int {
	const allIDs = 1<<32 - 1
	var inside, outside, count uint64
	ranges, err := os.ReadFile("/proc/self/" + kind + "_map")
	if _, _ = fmt.Sscan(string(ranges), &inside, &outside, &count); count == allIDs || os.IsNotExist(err) {
		return -1 // a kernel without user namespaces has no map
	}
	id := 65534 // unless the system says otherwise
	text, _ := os.ReadFile("/proc/sys/kernel/overflow" + kind)
	_, _ = fmt.Sscan(string(text), &id)
	return id
}

// vet refuses a peer who could be anyone, and drops the groups that could be any.
func (o overflowIDs) vet(peer Identity) (Identity, error) {
	if peer.UID == o.uid {
		return Identity{}, errcode.Denied.Errorf(
			"permission denied: the server runs in a user namespace where uid %d stands for every unmapped user, so it cannot tell who you are", o.uid)
	}
	if peer.GID == o.gid {
		peer.GID = -1
	}
	peer.Groups = slices.DeleteFunc(peer.Groups, func(gid int) bool { return gid == o.gid })
	return peer, nil
}

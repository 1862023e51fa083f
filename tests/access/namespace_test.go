package access

import (
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

// overflow is how the kernel shows users and groups that a namespace does not map.
const overflow = 65534

// serveInNamespace runs the provider where only root and Ann are mapped, and
// its owner as the given id.
func (s *site) serveInNamespace(id int, flags ...string) {
	ids := []syscall.SysProcIDMap{{Size: 1}, {ContainerID: id, HostID: owner.uid, Size: 1}, {ContainerID: ann.uid, HostID: ann.uid, Size: 1}}
	inside := &syscall.SysProcAttr{
		Cloneflags: syscall.CLONE_NEWUSER, UidMappings: ids, GidMappings: ids, GidMappingsEnableSetgroups: true,
		Credential: &syscall.Credential{Uid: uint32(id), Gid: uint32(id)},
	}
	probe := s.command(owner, "--version")
	if probe.SysProcAttr = inside; probe.Run() != nil {
		s.t.Skip("needs user namespaces") // even in a full run, which cannot enable them
	}
	cmd := s.command(owner, append([]string{"serve", "shop.db", "--no-sync"}, flags...)...)
	cmd.SysProcAttr = inside
	s.provider = testenv.Start(s.t, cmd)
	s.provider.Await("serving")
	audit.AtEnd(s.t, s.provider, s.run, "content://"+owner.String()+"@shop")
}

func TestUnmappedUsersAreNotTakenForTheOwner(t *testing.T) {
	s := newSite(t)
	s.serveInNamespace(overflow)
	require.Contains(t, s.client(stranger).refused(query("/secrets"), errcode.Denied), "user namespace")
}

func TestUnmappedGroupsGiveNoRights(t *testing.T) {
	s := newSite(t)
	s.serveInNamespace(owner.uid, "--allow-read", "@65534", "--allow-read", "@"+ann.String())
	require.Equal(t, "nut", s.client(ann).do(query("/items/1", "name")))
	s.client(user{uid: ann.uid, gid: stranger.gid}).refused(query("/items"), errcode.Denied)
	s.client(user{uid: ann.uid, gid: owner.gid, groups: []int{stranger.gid}}).refused(query("/items"), errcode.Denied)
}

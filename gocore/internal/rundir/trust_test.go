package rundir_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/testenv"
)

const alice, bob, carol = 41001, 41002, 41003

func peerOf(dir, authority string) (binderlike.Identity, error) {
	conn, err := rundir.Dial(context.Background(), dir, authority)
	if err != nil {
		return binderlike.Identity{}, err
	}
	defer conn.Close()
	return binderlike.PeerOf(conn)
}

// judge prints what a client makes of the provider at a directory, authority and named user.
func judge(args []string) error {
	peer, err := peerOf(args[0], args[1])
	if err == nil {
		err = rundir.Trust(args[0], args[1], peer.UID, args[2])
	}
	fmt.Println(errcode.Of(err))
	return nil
}

func verdict(t *testing.T, uid int, dir, authority, named string) string {
	t.Helper()
	return testenv.Start(t, testenv.As(testenv.Command(t, "judge", dir, authority, named), uid, uid)).Line()
}

func TestTrust_InASharedDirectory(t *testing.T) {
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	require.NoError(t, os.Chmod(dir, 0o777|os.ModeSticky))
	first := startHolder(t, dir, "a", alice)
	first.Await("claimed")
	startHolder(t, dir, "b", bob).Await("claimed")
	claim(t, dir, "r")

	assert.Equal(t, "ok", verdict(t, alice, dir, "a", ""))
	assert.Equal(t, "ok", verdict(t, alice, dir, "r", ""))
	assert.Equal(t, "ok", verdict(t, alice, dir, "r", "root"))
	assert.Equal(t, "ok", verdict(t, alice, dir, "b", fmt.Sprint(bob)))
	assert.Equal(t, "permission denied", verdict(t, alice, dir, "b", ""))
	assert.Equal(t, "permission denied", verdict(t, alice, dir, "a", fmt.Sprint(bob)))
	assert.Equal(t, "permission denied", verdict(t, alice, dir, "r", fmt.Sprint(bob)))
	assert.Equal(t, "invalid argument", verdict(t, alice, dir, "a", "no-such-user"))
	assert.ErrorIs(t, rundir.TrustBroker(dir, bob), errcode.Denied)

	startHolder(t, dir, "a", bob).Await("already being served")
	first.Kill()
	startHolder(t, dir, "a", bob).Await("a stale socket is in the way")
	require.NoError(t, os.Remove(filepath.Join(dir, "a")))
	startHolder(t, dir, "a", bob).Await(fmt.Sprintf(".a.live was left by uid %d", alice))
	assert.NoFileExists(t, filepath.Join(dir, "a"))
	startHolder(t, dir, "a", alice).Await("claimed")

	link := filepath.Join(dir, "link")
	require.NoError(t, os.Symlink("b", link))
	require.NoError(t, os.Lchown(link, bob, bob))
	assert.Equal(t, "permission denied", verdict(t, alice, dir, "link", ""), "users cannot vouch for themselves")

	require.NoError(t, os.Chown(dir, bob, bob))
	assert.Equal(t, "ok", verdict(t, alice, dir, "b", ""), "the directory's owner")
}

func TestTrust_NobodyIsAStrangerOutsideASandbox(t *testing.T) {
	testenv.NeedRoot(t)
	const nobody = 65534
	dir := testenv.Dir(t)
	assert.ErrorIs(t, rundir.Trust(dir, "notes", nobody, ""), errcode.Denied)
	assert.ErrorIs(t, rundir.TrustBroker(dir, nobody), errcode.Denied)
}

func TestDelegate(t *testing.T) {
	testenv.NeedRoot(t)
	dir := testenv.Dir(t)
	startHolder(t, dir, "notes", alice).Await("permission denied")
	awaited := make(chan error)
	go func() { awaited <- rundir.Await(t.Context(), []string{dir}, "notes") }()

	require.NoError(t, rundir.Delegate(dir, "notes", alice, alice))
	holder := startHolder(t, dir, "notes", alice)
	require.NoError(t, <-awaited)
	assert.Equal(t, "ok", verdict(t, carol, dir, "notes", ""))
	listed, err := rundir.List(dir)
	require.NoError(t, err)
	assert.Equal(t, []string{"notes"}, listed)
	assert.ErrorIs(t, rundir.Trust(dir, "other", alice, ""), errcode.Denied, "trusted for one authority only")
	startHolder(t, dir, "other", alice).Await("permission denied")

	assert.NoError(t, rundir.Delegate(dir, "notes", alice, alice))
	assert.ErrorIs(t, rundir.Delegate(dir, "notes", bob, bob), errcode.Exists)
	holder.Kill()
	require.NoError(t, rundir.Delegate(dir, "notes", 0, 0))
	assert.ErrorIs(t, rundir.Trust(dir, "notes", alice, ""), errcode.Denied)

	require.NoError(t, os.Chown(filepath.Join(dir, fmt.Sprint(".user-", bob)), carol, carol))
	assert.ErrorIs(t, rundir.Delegate(dir, "notes", bob, bob), errcode.Denied)
}

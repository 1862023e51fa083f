package shm_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
	"github.com/transom/transom/internal/testenv"
)

func holder(t *testing.T) func(*shm.Mem, error) *shm.Mem {
	testenv.NoLeaks(t)
	return func(m *shm.Mem, err error) *shm.Mem {
		t.Helper()
		require.NoError(t, err)
		t.Cleanup(m.Release)
		return m
	}
}

func TestCreate_OnlyTheMakerWrites(t *testing.T) {
	hold := holder(t)
	m := hold(shm.Create("odd\x00"+strings.Repeat("n", 300), 5000))
	peer := hold(shm.Adopt(m.FD(), 5000, shm.Read))
	m.Bytes()[4999] = 7
	assert.Equal(t, byte(7), peer.Bytes()[4999])
	assert.Equal(t, -1, peer.FD())

	_, err := shm.Adopt(m.FD(), 5000, shm.Write)
	assert.ErrorIs(t, err, errcode.Protocol)
	_, err = shm.Adopt(m.FD(), 5000, shm.Frozen)
	assert.ErrorIs(t, err, errcode.Protocol, "its maker can still write")
	_, err = unix.Pwrite(m.FD(), []byte{1}, 0)
	assert.ErrorIs(t, err, unix.EPERM)
	assert.ErrorIs(t, unix.Mprotect(peer.Bytes(), unix.PROT_WRITE), unix.EACCES)
	assert.ErrorIs(t, unix.Ftruncate(m.FD(), 0), unix.EPERM)
	assert.ErrorIs(t, unix.Ftruncate(m.FD(), 1<<20), unix.EPERM)
	assert.ErrorIs(t, unix.Fallocate(m.FD(), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, 4096), unix.EPERM)
}

func TestCreateForPeer(t *testing.T) {
	hold := holder(t)
	m := hold(shm.CreateForPeer("mine", 100))
	hold(shm.Adopt(m.FD(), 100, shm.Write)).Bytes()[0] = 9
	assert.Equal(t, byte(9), m.Bytes()[0])
	assert.ErrorIs(t, unix.Ftruncate(m.FD(), 0), unix.EPERM)
}

func TestFreeze(t *testing.T) {
	hold := holder(t)
	f, err := shm.NewFile("frozen")
	require.NoError(t, err)
	defer f.Close()
	_, err = f.WriteString("rows")
	require.NoError(t, err)
	require.NoError(t, shm.Freeze(f))
	assert.Equal(t, "rows", string(hold(shm.Adopt(int(f.Fd()), 4, shm.Frozen)).Bytes()))
	_, err = f.WriteAt([]byte("x"), 0)
	assert.ErrorIs(t, err, unix.EPERM)
}

func TestMem_LivesUntilTheLastRelease(t *testing.T) {
	m := holder(t)(shm.Create("counted", 1))
	m.Retain()
	m.Release()
	m.Bytes()[0] = 1
	_, _, err := shm.Inspect(m.FD())
	assert.NoError(t, err)
}

func TestAdopt_RefusesWhatCouldFault(t *testing.T) {
	hold := holder(t)
	unsealed, err := shm.NewFile("unsealed")
	require.NoError(t, err)
	defer unsealed.Close()
	require.NoError(t, unsealed.Truncate(4096))
	plain, err := os.Create(filepath.Join(t.TempDir(), "plain"))
	require.NoError(t, err)
	defer plain.Close()
	require.NoError(t, plain.Truncate(4096))

	fds := map[string]int{
		"not sealed": int(unsealed.Fd()), "not ": int(plain.Fd()), "not a memfd": -1,
		"has 4095 bytes": hold(shm.Create("short", 4095)).FD(),
		"has 0 bytes":    hold(shm.Create("empty", 0)).FD(),
	}
	if huge, err := unix.MemfdCreate("huge", unix.MFD_HUGETLB|unix.MFD_ALLOW_SEALING); err == nil {
		defer unix.Close(huge)
		require.NoError(t, shm.Seal(huge, unix.F_SEAL_SHRINK))
		fds["huge pages"] = huge
	}
	for cause, fd := range fds {
		_, err := shm.Adopt(fd, 4096, shm.Read)
		assert.ErrorIs(t, err, errcode.Protocol, cause)
		assert.ErrorContains(t, err, cause)
	}
}

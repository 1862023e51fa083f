package robust

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

const (
	// noDescriptors is a limit that the standard streams use up.
	noDescriptors    = 3
	descriptorsCause = "descriptor|too many open files"
)

func TestDescriptors_ProviderRunsOut(t *testing.T) {
	s := newSite(t)
	p := s.serve()
	r := s.client()
	require.NoError(t, lookUp(s.ctx, r, 1))
	lift := restrict(t, p.PID(), unix.RLIMIT_NOFILE, noDescriptors)

	s.requireEdition(r, 0) // through the socket
	require.NoError(t, writeBatch(s.ctx, r, 3))
	_, err := scan(s.ctx, r, content.Query{ClientWindow: true})
	requireCause(t, err, errcode.Limit, descriptorsCause)
	requireCause(t, writeBigBulk(s, r), errcode.Limit, descriptorsCause)

	c := s.stall(r, 1) // it has the only reader, and no other can be opened
	requireCause(t, lookUp(s.ctx, r, 1), errcode.Limit, descriptorsCause)
	_, err = finish(c)
	require.NoError(t, err)

	newcomer, served := s.client(), make(chan error, 1)
	go func() { served <- lookUp(s.ctx, newcomer, 1) }()
	p.Await("cannot accept")
	lift()
	require.NoError(t, <-served)
	_, err = scan(s.ctx, r, content.Query{ClientWindow: true})
	require.NoError(t, err)
	require.NoError(t, writeBigBulk(s, r))
}

// writeBigBulk loads enough rows that they travel in shared memory.
func writeBigBulk(s *site, r *content.Resolver) error {
	rows := cursor.NewMatrix("batch", "filler")
	for range 200 {
		require.NoError(s.t, rows.Add(0, make([]byte, 10_000)))
	}
	_, err := r.BulkInsert(s.ctx, ledgerURI, rows)
	return err
}

func TestDescriptors_ClientRunsOut(t *testing.T) {
	s := newSite(t)
	s.serve()
	client := testenv.Start(t, testenv.Command(t, "scanner", s.dir))
	client.Line()
	ask := func(how string) string {
		client.Send(how)
		return client.Line()
	}
	// To connect, to receive a window, and to make one.
	for _, how := range []string{"", "", "own window"} {
		lift := restrict(t, client.PID(), unix.RLIMIT_NOFILE, noDescriptors)
		require.Regexp(t, "^limit reached: .*("+descriptorsCause+")", ask(how))
		lift()
		require.Equal(t, "ok", ask(how))
	}
}

// A disk is a folder in which a provider can be left without room.
type disk struct {
	dir  string
	fill func(p *provider) (free func())
}

// onDisks runs a test under a limit on the size of files, which any user can
// set, and on a file system that is really full.
func onDisks(t *testing.T, test func(*testing.T, disk)) {
	t.Run("RLIMIT_FSIZE", func(t *testing.T) {
		test(t, disk{testenv.Dir(t), func(p *provider) func() { return restrict(t, p.PID(), unix.RLIMIT_FSIZE, 64<<10) }})
	})
	t.Run("tmpfs", func(t *testing.T) {
		dir := testenv.Dir(t)
		if err := unix.Mount("tmpfs", dir, "tmpfs", 0, "size=16m"); err != nil {
			t.Skipf("cannot mount a tmpfs, which even root may not in a container: %v", err)
		}
		t.Cleanup(func() { require.NoError(t, unix.Unmount(dir, unix.MNT_DETACH)) })
		ballast := filepath.Join(dir, "ballast")
		test(t, disk{dir, func(*provider) func() {
			require.ErrorIs(t, os.WriteFile(ballast, make([]byte, 17*mib), 0o600), unix.ENOSPC)
			return func() { require.NoError(t, os.Remove(ballast)) }
		}})
	})
}

func TestDiskFull_InAWrite(t *testing.T) {
	onDisks(t, func(t *testing.T, d disk) {
		s, j := newSite(t), newJournal()
		s.path = filepath.Join(d.dir, "store.db")
		makeDatabase(t, s.path, 0)
		p := s.serve()
		r := s.client()
		j.requireWrite(s, r)

		free := d.fill(p)
		requireCause(t, reissue(s.ctx, r, 1), errcode.NoSpace, "disk is full.*store.db")
		for refused := 0; refused < 6; { // each way of writing, twice
			batch := int(j.lastBatch.Add(1))
			require.Less(t, batch, 100, "batches that found room")
			err := writeBatch(s.ctx, r, batch)
			if j.noteBatch(batch, err); err != nil {
				requireCause(t, err, errcode.NoSpace, "disk is full")
				refused++
			}
		}
		s.requireEdition(r, 0)
		free()
		j.requireResumes(s, r)
	})
}

func TestDiskFull_InASpool(t *testing.T) {
	onDisks(t, func(t *testing.T, d disk) {
		s := newSite(t)
		p := s.serve("--spool-dir", d.dir, "--max-readers", "8")
		r := s.client()
		free := d.fill(p)

		c := s.stall(r, items)
		require.True(t, c.First(), "going back works without a spool: %v", c.Err())
		_, err := finish(c)
		require.NoError(t, err)

		open := s.hoard(scaled(400, 4000))
		p.requirePeakUnder(scaled(64, 128) * mib) // what the disk refuses must not pile up in memory
		_, err = finish(open[0])
		requireCause(t, err, errcode.Expired, "cannot spool rows.*(no space left|file too large)")
		for _, c := range open {
			require.NoError(t, c.Close())
		}
		testenv.Eventually(t, "the cursors are closed", func() bool { return p.status().Cursors == 0 })

		free()
		for _, c := range s.hoard(10) {
			_, err := finish(c)
			require.NoError(t, err)
		}
	})
}

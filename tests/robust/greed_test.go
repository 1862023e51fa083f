package robust

import (
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// requireStrangerServed scans as a user whose limits are untouched. The
// provider must let everyone read.
func (s *site) requireStrangerServed() {
	s.t.Run("another user", func(t *testing.T) {
		testenv.NeedRoot(t)
		p := testenv.Start(t, testenv.As(testenv.Command(t, "scanner", s.dir), stranger, stranger))
		p.Line()
		p.Send("")
		require.Equal(t, "ok", p.Line())
	})
}

// hoard opens cursors over several connections and closes none. It returns
// those that were not refused.
func (s *site) hoard(n int) (open []*cursor.Cursor) {
	s.t.Helper()
	clients := []*content.Resolver{s.client(), s.client(), s.client()}
	for i := range n {
		c, err := openAt(s.ctx, clients[i%len(clients)], content.Query{}, 1)
		if err != nil {
			requireCause(s.t, err, errcode.Limit, "Cursors")
			continue
		}
		s.t.Cleanup(func() { c.Close() })
		open = append(open, c)
	}
	return open
}

func TestGreed_UnclosedCursors(t *testing.T) {
	s := newSite(t)
	limit, flags := 4096, []string{"--allow-read", "*", "--spool-dir", testenv.Dir(t)}
	if scaled(0, 1) == 0 {
		limit, flags = 200, append(flags, "--max-cursors", "200", "--max-spool-bytes", "32MiB")
	}
	needDescriptors(t, limit+500)
	p := s.serve(flags...)
	open := s.hoard(scaled(1000, 10_000))
	require.Len(t, open, limit)
	require.LessOrEqual(t, p.status().Counters["spool_bytes"], int64(scaled(32, 1024)*mib))

	r := s.client()
	require.NoError(t, lookUp(s.ctx, r, 7), "a small result needs no cursor")
	require.NoError(t, writeBatch(s.ctx, r, 3))
	s.requireStrangerServed()
	p.requirePeakUnder(256 * mib)

	for _, c := range open {
		if _, err := finish(c); err != nil {
			requireCause(t, err, errcode.Expired, "SpoolBytes")
		}
	}
	testenv.Eventually(t, "the cursors are closed", func() bool { return p.status().Cursors == 0 })
	s.requireEdition(r, 0)
}

// The frames of docs/transport.md, for clients that do not behave.
const (
	headerSize = 48
	kindHello  = 1
	kindCall   = 2
)

var le = binary.LittleEndian

func header(kind byte, size int, token string, id, target uint64) []byte {
	h := make([]byte, headerSize)
	le.PutUint32(h, uint32(size))
	h[4], h[7] = kind, byte(len(token))
	le.PutUint32(h[12:], 1) // version 1 in a hello, and Query in a call
	le.PutUint64(h[16:], id)
	le.PutUint64(h[24:], target)
	return append(h, token...)
}

func hello() []byte { return header(kindHello, 0, "", le.Uint64([]byte("TRANSOM\x00")), 0) }

func callHeader(id, size int) []byte {
	return header(kindCall, size, "transom.Provider", uint64(id), 1)
}

// queryFrame asks for as many items as fit in one reply.
func queryFrame(id int) []byte {
	data := append(le.AppendUint32(nil, uint32(len(itemsURI))), itemsURI...)
	data = append(data, make([]byte, 8+6*4+1)...) // no origin, and no clauses
	data = le.AppendUint64(data, 400)             // the limit
	data = append(data, make([]byte, 8+4+1+8+1)...)
	return append(callHeader(id, len(data)), data...)
}

// dial connects and sends some bytes.
func (s *site) dial(first []byte) net.Conn {
	s.t.Helper()
	conn, err := net.Dial("unix", filepath.Join(s.dir, "store"))
	require.NoError(s.t, err)
	s.t.Cleanup(func() { conn.Close() })
	deadline, _ := s.ctx.Deadline()
	require.NoError(s.t, conn.SetDeadline(deadline))
	_, err = conn.Write(first)
	require.NoError(s.t, err)
	return conn
}

func (s *site) shakeHands() net.Conn {
	s.t.Helper()
	conn := s.dial(hello())
	answer := make([]byte, headerSize)
	_, err := io.ReadFull(conn, answer)
	require.NoError(s.t, err)
	require.EqualValues(s.t, kindHello, answer[4])
	return conn
}

func TestGreed_ClientNeverReads(t *testing.T) {
	s := newSite(t)
	messageBytes := scaled(4, 256) * mib
	p := s.serve("--allow-read", "*", "--max-message-bytes", fmt.Sprint(messageBytes))
	conn := s.shakeHands()
	// In steps that stay within Calls, so that every query runs: far more in
	// replies than the provider may keep.
	const step = 500
	for id := 1; id <= scaled(5000, 100_000); id++ {
		if _, err := conn.Write(queryFrame(id)); err != nil {
			require.NoError(t, s.ctx.Err())
			break // it has been thrown out
		}
		if id%step == 0 {
			testenv.Eventually(t, "the queries have run", func() bool {
				status := p.status()
				return status.Counters["statements"] >= int64(id) || len(status.Clients) == 1
			})
		}
	}
	require.Greater(t, p.status().Counters["rows"]*100, int64(4*messageBytes), "bytes of labels asked for")
	s.requireStrangerServed()
	s.requireEdition(s.client(), 0)
	p.requirePeakUnder(128*mib + 5*messageBytes)
}

func TestGreed_HalfAMessage(t *testing.T) {
	s := newSite(t)
	n := scaled(100, 1000)
	needDescriptors(t, 3*n+500)
	p := s.serve("--allow-read", "*")
	for range n {
		s.dial(hello()[:headerSize/2])
		for _, half := range [][]byte{queryFrame(1)[:headerSize/2], append(callHeader(1, 250*mib), make([]byte, 10_000)...)} {
			_, err := s.shakeHands().Write(half)
			require.NoError(t, err)
		}
	}
	r := s.client()
	s.requireEdition(r, 0)
	_, err := r.Insert(s.ctx, ledgerURI, content.Values{"batch": 1, "filler": make([]byte, 2*mib)})
	require.NoError(t, err)
	s.requireStrangerServed()
	p.requirePeakUnder(256 * mib)
}

// Each limit is reached over more than one connection where it counts them
// together, and lifts when something is given back.
func TestGreed_RefusalsNameTheLimit(t *testing.T) {
	s := newSite(t)
	s.serve("--allow-read", "*", "--max-connections", "3", "--max-observers", "1", "--max-message-bytes", "1MiB",
		"--max-value-bytes", "64KiB", "--max-nesting", "4", "--max-window-bytes", "1KiB")
	a, b, third := s.client(), s.client(), s.client()
	eventually := func(what string, try func() error) {
		testenv.Eventually(t, what, func() bool { return try() == nil })
	}

	o, err := a.Observe(s.ctx, itemsURI, content.ObserveOptions{})
	require.NoError(t, err)
	observe := func() error {
		o, err := b.Observe(s.ctx, itemsURI, content.ObserveOptions{})
		if err != nil {
			return err
		}
		return o.Close()
	}
	requireCause(t, observe(), errcode.Limit, "Observers")
	require.NoError(t, o.Close())
	eventually("there is room for an observer", observe)

	for limit, size := range map[string]int{"MessageBytes": 2 * mib, "MaxValueBytes": mib / 2} {
		_, err = a.Insert(s.ctx, ledgerURI, content.Values{"batch": 1, "filler": make([]byte, size)})
		requireCause(t, err, errcode.Limit, limit)
	}
	_, err = scan(s.ctx, a, content.Query{Extras: content.Values{"deep": []any{[]any{[]any{[]any{[]any{1}}}}}}})
	requireCause(t, err, errcode.Limit, "Nesting")
	s.requireEdition(a, 0) // past WindowBytes, rows go through the socket

	requireCause(t, lookUp(s.ctx, third, 1), errcode.Limit, "Connections")
	s.requireStrangerServed()
	require.NoError(t, a.Close())
	eventually("there is room for a connection", func() error { return lookUp(s.ctx, third, 1) })
}

func TestGreed_ScansLeaveRoomForALoad(t *testing.T) {
	s := newSite(t)
	p := s.serve("--max-window-bytes", "4MiB", "--cursor-idle", "1h")
	r := s.client()
	for range 6 {
		s.stall(r, 2000)
	}
	require.Positive(t, p.status().WindowBytes)
	require.NoError(t, writeBatch(s.ctx, r, 1)) // as a bulk insert
}

func TestCrowd_AllGetRightAnswers(t *testing.T) {
	s, j := newSite(t), newJournal()
	n := scaled(100, 1000)
	needDescriptors(t, 6*n+500)
	// The crowd is one user, nearly all its results may be spooled at once, and
	// it can starve a client of CPU.
	p := s.serve("--no-sync", "--max-spool-bytes", "4GiB", "--tx-time", "1h", "--spool-dir", testenv.Dir(t))
	var connected, finished sync.WaitGroup
	connected.Add(n)
	for i := range n {
		r := s.client()
		finished.Go(func() {
			assert.NoError(t, lookUp(s.ctx, r, i+1))
			connected.Done()
			connected.Wait()
			_, err := scan(s.ctx, r, content.Query{})
			assert.NoError(t, err)
			err = writeBatch(s.ctx, r, i)
			assert.NoError(t, err)
			j.noteBatch(i, err)
		})
	}
	finished.Wait()
	require.Len(t, p.status().Clients, n+1)
	j.check(s)
}

package content_test

import (
	"context"
	"net/url"
	"os"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func TestHost_NameIsServedOnce(t *testing.T) {
	g := newRig(t, content.Limits{})
	h, err := content.NewHost(content.HostOptions{Dir: g.dir})
	require.NoError(t, err)
	defer h.Close()
	late := new(sample)
	err = h.Publish(t.Context(), content.Publication{Authorities: []string{"free", "s"}, Provider: late})
	assert.ErrorIs(t, err, errcode.Exists)
	assert.True(t, late.closed.Load())

	listed, err := g.List(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []content.Listing{{Authority: "s", Running: true}}, listed)
	_, err = g.Type(t.Context(), "content://free")
	assert.ErrorIs(t, err, errcode.NotFound)
	assert.ErrorContains(t, err, `"free"`)
}

func TestHost_PrivateNeedsNoSocket(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	publish(t, content.HostOptions{Dir: dir, Private: true}, new(sample))
	r := newResolver(t, dir)
	u, err := r.Insert(t.Context(), "content://"+strconv.Itoa(os.Geteuid())+"@s/items", nil)
	require.NoError(t, err)
	assert.Equal(t, strconv.Itoa(os.Geteuid()), u.User())
	files, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Empty(t, files)
}

func TestHost_CloseEndsWhatClientsHold(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		c := query(t, g.Resolver, rowsURI(1e6, 100, ""), content.Query{})
		require.True(t, c.MoveTo(20000))
		tx, _ := begin(t, g.Resolver)
		observe(t, g.Resolver, "items", content.ObserveOptions{})

		require.NoError(t, g.host.Shutdown(patient(t)))
		assert.True(t, g.sample.closed.Load())
		assert.Zero(t, g.sample.open.Load())
		assert.Less(t, readOn(t, c, 100), int(1e6))
		assert.ErrorIs(t, c.Err(), errcode.Dead)
		assert.ErrorIs(t, tx.Commit(t.Context()), errcode.Dead)
		assert.ErrorIs(t, g.host.Publish(t.Context()), errcode.Closed)

		publish(t, content.HostOptions{Dir: g.dir}, new(sample))
		insert(t.Context(), t, g.Resolver, "goes to the successor")
	})
}

// queued is a sample that tells when a transaction is about to wait its turn.
type queued struct {
	*sample
	asked chan struct{}
}

func (p queued) Transact(ctx context.Context, fn func(context.Context) error) error {
	p.asked <- struct{}{}
	return p.sample.Transact(ctx, fn)
}

func TestHost_TransactionThatBeginsAsItStopsIsToldWhyItEnded(t *testing.T) {
	testenv.NoLeaks(t)
	dir, p := testenv.Dir(t), queued{new(sample), make(chan struct{}, 1)}
	h, r := publish(t, content.HostOptions{Dir: dir}, p), newResolver(t, dir)
	begin(t, r)
	<-p.asked
	go func() {
		<-p.asked
		h.Close() // which ends the first transaction, and so lets the second begin
	}()
	tx, ctx := begin(t, r)
	<-h.Done()

	_, err := r.Insert(ctx, "content://s/items", nil)
	assert.ErrorIs(t, err, errcode.Dead)
	assert.ErrorIs(t, tx.Commit(t.Context()), errcode.Dead)
}

func TestHost_StopsWhenIdleButNotWhileHeld(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	h := publish(t, content.HostOptions{Dir: dir, IdleTime: 20 * time.Millisecond}, new(sample))
	r := newResolver(t, dir, content.WithoutLocal())
	held, err := r.Hold(t.Context(), "content://s")
	require.NoError(t, err)
	observe(t, r, "items", content.ObserveOptions{})
	time.Sleep(100 * time.Millisecond)
	c := query(t, r, rowsURI(1e6, 100, ""), content.Query{})
	held.Close()
	time.Sleep(100 * time.Millisecond)
	s := status(t, r)
	assert.Equal(t, content.Usage{Cursors: 1, Observers: 1, Stable: 1}, s.Usage)
	assert.Equal(t, []content.ClientStatus{{UID: os.Geteuid(), PID: os.Getpid(), Usage: s.Usage}}, s.Clients)

	c.Close()
	select {
	case <-h.Done():
	case <-patient(t).Done():
		t.Fatal("an observer kept the host running")
	}
}

func TestHost_SIGTERMFinishesCallsInFlight(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p, r := startProvider(t, dir), newResolver(t, dir)
	defer r.Close()
	answered := make(chan error)
	go func() {
		_, err := r.Call(context.Background(), "content://s", "slow", "", nil)
		answered <- err
	}()
	p.Await("slow call begun")
	p.Signal(syscall.SIGTERM)
	testenv.Eventually(t, "the name is given up", func() bool {
		listed, err := r.List(t.Context())
		return err == nil && len(listed) == 0
	})
	startProvider(t, dir)
	insert(t.Context(), t, r, "goes to the successor")
	p.Send("go on")
	assert.NoError(t, <-answered)
	assert.NoError(t, p.Wait())
	assert.Len(t, items(t.Context(), t, r), 1)
}

func TestDeath_DeliveredRowsStayAndTheNextFetchFails(t *testing.T) {
	testenv.NoLeaks(t)
	dir := testenv.Dir(t)
	p := startProvider(t, dir)
	c := query(t, newResolver(t, dir), rowsURI(1e6, 100, "&rewind"), content.Query{})
	for range 30000 {
		require.True(t, c.Next())
	}
	view := c.View(1)
	p.Kill()
	assert.Equal(t, textOf(29999, 100), string(view))
	last := readOn(t, c, 100)
	assert.ErrorIs(t, c.Err(), errcode.Dead)
	assert.False(t, c.Next())
	assert.EqualValues(t, last, c.Int64(0))
}

func TestDeath_QueryIsRetriedAndAWriteIsNot(t *testing.T) {
	testenv.NoLeaks(t)
	// The provider in the second directory stands for a restarted one.
	first, second := testenv.Dir(t), testenv.Dir(t)
	r := newResolver(t, first)
	defer r.Close()
	r.SearchAlso(second)
	startProvider(t, second)

	p := startProvider(t, first)
	_, err := r.Insert(t.Context(), itemsURI, content.Values{"text": "crash"})
	assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	require.Error(t, p.Wait())

	p = startProvider(t, first)
	once := filepath.Join(first, "once")
	require.NoError(t, os.WriteFile(once, nil, 0o600))
	c := query(t, r, "content://s/crash?once="+url.QueryEscape(once), content.Query{})
	assert.Equal(t, []string{"survived"}, c.Columns())
	assert.Error(t, p.Wait())
}

func TestResolver_Closed(t *testing.T) {
	bothWays(t, content.Limits{}, func(t *testing.T, g rig) {
		o := observe(t, g.Resolver, "items", content.ObserveOptions{})
		require.NoError(t, g.Close())
		require.NoError(t, g.Close())
		_, err := g.Query(t.Context(), itemsURI, content.Query{})
		assert.ErrorIs(t, err, errcode.Closed)
		_, err = o.Next(t.Context())
		assert.ErrorIs(t, err, errcode.Closed)
	})
}

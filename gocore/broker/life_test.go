package broker_test

import (
	"io"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

const (
	briefIdle = `idle_time = "30ms"`
	manyIdles = 300 * time.Millisecond
)

func TestIdle_AStableReferenceKeepsTheProvider(t *testing.T) {
	for name, hold := range map[string]func(*world) (io.Closer, error){
		"hold": func(w *world) (io.Closer, error) { return w.r.Hold(w.t.Context(), "content://notes") },
		"cursor": func(w *world) (io.Closer, error) {
			return w.r.Query(w.t.Context(), "content://notes/endless", content.Query{})
		},
		"file": func(w *world) (io.Closer, error) { return w.r.OpenFile(w.t.Context(), "content://notes/file", "r") },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.declare("notes", "app", briefIdle)
			b := w.broker()
			first, err := hold(w)
			require.NoError(t, err)
			second, err := hold(w)
			require.NoError(t, err)
			pid := w.pid("notes")
			require.NoError(t, first.Close())
			time.Sleep(manyIdles)
			require.True(t, w.running("notes"))
			require.Equal(t, pid, w.pid("notes"))

			require.NoError(t, second.Close())
			w.awaitExit(pid)
			b.Await("exit status 0")
			assert.NoFileExists(t, w.path("run/notes"))
			assert.NotEqual(t, pid, w.pid("notes"))
		})
	}
}

func TestIdle_AnObserverNeitherKeepsNorRestartsTheProvider(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain", briefIdle)
	w.broker()
	held, err := w.r.Hold(t.Context(), "content://notes")
	require.NoError(t, err)
	observer, err := w.r.Observe(t.Context(), "content://notes", content.ObserveOptions{Descendants: true})
	require.NoError(t, err)
	defer observer.Close()
	pid := w.pid("notes")
	held.Close()
	w.awaitExit(pid)
	time.Sleep(manyIdles)
	require.Equal(t, 1, w.count("run"))

	other := w.resolver()
	held, err = other.Hold(t.Context(), "content://notes")
	require.NoError(t, err)
	defer held.Close()
	change, err := observer.Next(t.Context())
	require.NoError(t, err)
	assert.True(t, change.Missed)
	added, err := other.Insert(t.Context(), "content://notes", content.Values{})
	require.NoError(t, err)
	change, err = observer.Next(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []content.URI{added}, change.URIs)
}

func TestIdle_NoRequestIsLostToTheExit(t *testing.T) {
	for _, role := range []string{"plain", "app"} {
		t.Run(role, func(t *testing.T) {
			w := newWorld(t)
			w.declare("notes", role, `idle_time = "3ms"`)
			w.broker()
			// The pauses sweep across the moment of the exit.
			for i := 0; i < 60 || w.count("run") < 5; i++ {
				if i%2 == 0 {
					w.pid("notes")
				} else {
					_, err := w.r.Insert(t.Context(), "content://notes", content.Values{})
					require.NoError(t, err)
				}
				time.Sleep(time.Duration(i) * 120 * time.Microsecond)
			}
		})
	}
}

func TestIdle_ARequestOutwaitsASlowExit(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app", briefIdle)
	w.set("hold-close")
	w.broker()
	leaving := w.pid("notes")
	w.await("close notes")
	assert.NotEqual(t, leaving, w.pid("notes"))
	assert.True(t, alive(leaving))
}

func TestDeath_AQueryIsRetriedOnce(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	w.broker()
	first := w.pid("notes")
	w.set("die")
	second := w.pid("notes/die-once")
	assert.NotEqual(t, first, second)

	require.NoError(t, syscall.Kill(second, syscall.SIGKILL))
	assert.NotEqual(t, second, w.pid("notes"), "a request straight after a kill")
	require.Equal(t, 3, w.count("run"))

	assert.ErrorIs(t, w.failure("notes/die"), errcode.Dead)
	assert.Equal(t, 4, w.count("run"))
}

func TestDeath_AWriteIsNotRetried(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain")
	w.broker()
	_, err := w.r.Insert(t.Context(), "content://notes/fatal", content.Values{})
	assert.ErrorIs(t, err, errcode.OutcomeUnknown)
	assert.Equal(t, 1, w.count("fatal insert"))

	w.kill(w.pid("notes"))
	_, err = w.r.Insert(t.Context(), "content://notes", content.Values{})
	assert.NoError(t, err, "a write made after the death goes to a new provider")
}

func TestDeath_DeliveredRowsStayReadable(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain")
	w.broker()
	c, err := w.r.Query(t.Context(), "content://notes/endless", content.Query{})
	require.NoError(t, err)
	defer c.Close()
	require.True(t, c.MoveTo(20000))
	pid := c.Int64(0)
	w.kill(int(pid))

	for more := true; more; more = c.Next() {
		if c.Int64(0) != pid || c.Int64(1) != int64(c.Position()) {
			t.Fatalf("row %d is (%d, %d)", c.Position(), c.Int64(0), c.Int64(1))
		}
	}
	assert.ErrorIs(t, c.Err(), errcode.Dead)
	assert.Equal(t, 1, w.count("run"))
}

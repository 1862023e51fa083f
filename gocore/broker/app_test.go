package broker_test

import (
	"errors"
	"os"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/broker"
)

func TestApp_CreatesInOrderThenPublishesThenStarts(t *testing.T) {
	w := newWorld(t)
	w.declare("a", "app", `process = "p"`, `init_order = -1`)
	w.declare("b", "app", `process = "p"`, `init_order = 5`)
	w.write("c.toml", `authorities = ["c", "alias"]`, w.command("app", ""), `process = "p"`)
	w.broker()
	answers, errs := w.crowd("a", "b", "c", "alias")()
	require.NoError(t, errors.Join(errs...))
	w.await("start hook sees 4")
	assert.Equal(t, []string{"run", "create b", "create c", "create a", "start hook sees 4"}, w.journal())

	w.declare("later", "app", `process = "p"`)
	assert.Equal(t, answers[0].pid, w.pid("later"))
	assert.Equal(t, []string{"create later"}, w.journal()[5:])
}

func TestApp_OneRefusedProviderStopsNoOther(t *testing.T) {
	w := newWorld(t)
	w.declare("bad", "app", `process = "p"`)
	w.declare("good", "app", `process = "p"`)
	w.declare("only", "app")
	w.set("refuse-bad")
	w.set("refuse-only")
	w.broker()
	err := w.failure("bad")
	assert.ErrorIs(t, err, errcode.Unavailable)
	assert.ErrorContains(t, err, "out of order")
	pid := w.pid("good")
	w.clear("refuse-bad")
	assert.Equal(t, pid, w.pid("bad"))

	assert.ErrorContains(t, w.failure("only"), `(exit status 1): the provider of "only": it is out of order`)
}

func TestApp_StartedByHandAttaches(t *testing.T) {
	w := newWorld(t)
	w.declare("first", "app", `process = "p"`)
	w.broker()
	byHand := w.start("app", "p")
	w.await("start hook sees 1")
	w.declare("second", "app", `process = "p"`)
	assert.Equal(t, byHand.PID(), w.pid("second"))
	assert.False(t, w.running("alone"))

	rival := w.start("app", "p")
	require.Error(t, rival.Wait())
	assert.Contains(t, rival.Stderr(), "already being served")
}

func TestApp_AFailedStartHookStopsTheHost(t *testing.T) {
	w := newWorld(t)
	w.set("fail-start")
	app := w.start("app")
	require.Error(t, app.Wait())
	assert.Equal(t, "the hook failed\n", app.Stderr())
	assert.Equal(t, 1, w.count("close alone"))
}

func TestApp_SIGTERMFinishesCallsInFlight(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	b := w.broker()
	pid := w.pid("notes")
	w.set("hold-call")
	wait := w.crowd("notes/slow")
	w.await("slow call")
	require.NoError(t, syscall.Kill(pid, syscall.SIGTERM))
	w.awaitWithdrawn("notes")
	w.clear("hold-call")
	answers, errs := wait()
	require.NoError(t, errs[0])
	assert.Equal(t, pid, answers[0].pid)
	b.Await("exit status 0")
	assert.NoFileExists(t, w.path("run/notes"))
}

func TestLink_RunsOnlyAMultiprocessProviderHere(t *testing.T) {
	w := newWorld(t)
	w.declare("inside", "app", "multiprocess = true")
	w.declare("outside", "app")
	linked := broker.Link(w.create, "inside", "outside")
	defer linked.Close()
	assert.ErrorIs(t, w.failure("inside"), errcode.NotFound, "with no broker, nothing declares it")

	w.broker()
	answers, errs := w.crowd("inside", "inside", "inside")()
	require.NoError(t, errors.Join(errs...))
	for _, who := range answers {
		assert.Equal(t, os.Getpid(), who.pid)
	}
	assert.Equal(t, []string{"create inside"}, w.journal())
	assert.False(t, w.running("inside"))
	assert.NotEqual(t, os.Getpid(), w.pid("outside"))

	require.NoError(t, linked.Close())
	assert.Equal(t, 1, w.count("close inside"))
	assert.NotEqual(t, os.Getpid(), w.pid("inside"))
}

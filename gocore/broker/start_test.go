package broker_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/launch"
	"github.com/transom/transom/internal/testenv"
)

func TestStart_SimultaneousCallersShareOneLaunch(t *testing.T) {
	for _, role := range []string{"plain", "app"} {
		t.Run(role, func(t *testing.T) {
			w := newWorld(t)
			w.declare("notes", role)
			w.broker()
			assert.ErrorIs(t, w.failure("unknown"), errcode.NotFound)
			assert.Equal(t, "[notes]", w.start("client").Line())
			require.Empty(t, w.journal(), "nothing starts until it is asked for")

			answers, errs := w.crowd(slices.Repeat([]string{"notes"}, 24)...)()
			require.NoError(t, errors.Join(errs...))
			assert.Len(t, slices.Compact(answers), 1)
			assert.Equal(t, 1, w.count("run"))
		})
	}
}

func TestStart_AnImpatientCallerDoesNotEndTheLaunch(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	w.set("hold-attach")
	w.broker()
	ctx, cancel := context.WithCancel(t.Context())
	gaveUp := make(chan error)
	go func() {
		_, err := ask(ctx, w.r, "notes")
		gaveUp <- err
	}()
	w.await("run")
	cancel()
	require.ErrorIs(t, <-gaveUp, context.Canceled)
	w.clear("hold-attach")
	w.pid("notes")
	assert.Equal(t, 1, w.count("run"))
}

func TestStart_RunsAScriptBesideTheManifest(t *testing.T) {
	w := newWorld(t)
	w.write("where.sh", "#!/bin/sh", `echo "$TRANSOM_PROCESS in $(pwd -P | sed 's|.*/||') idles $TRANSOM_IDLE" >/dev/stderr`)
	require.NoError(t, os.Chmod(w.path("manifests/where.sh"), 0o755))
	w.write("a.toml", `authority = "a"`, `command = ["./where.sh"]`)
	w.write("b.toml", `authority = "b"`, `command = ["where.sh"]`, `idle_time = "never"`)
	w.write("c.toml", `authority = "c"`, `command = ["no-such-program"]`)
	w.broker()
	assert.EqualError(t, w.failure("a"), `cannot start "a": the process "a" ended before it published (exit status 0): a in manifests idles 1m0s`)
	assert.True(t, strings.HasSuffix(w.failure("b").Error(), "b in manifests idles"))
	err := w.failure("c")
	assert.ErrorContains(t, err, `"no-such-program": executable file not found`)
	assert.Equal(t, errcode.Unavailable, errcode.Of(err))
}

func TestStart_AnExitFailsEveryWaiterAndBacksOff(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain")
	w.set("crash")
	w.broker()
	_, errs := w.crowd(slices.Repeat([]string{"notes"}, 8)...)()
	for _, err := range errs {
		require.ErrorIs(t, err, errcode.Unavailable)
		assert.Regexp(t, `\(exit status 3\): complaint  \[31m12 \| .*19$`, err.Error())
	}
	testenv.Eventually(t, "a request is refused without a launch", func() bool {
		before := w.count("run")
		err := w.failure("notes")
		assert.ErrorContains(t, err, "exit status 3")
		return strings.Contains(err.Error(), "failures in a row") && w.count("run") == before
	})

	w.clear("crash")
	testenv.Eventually(t, "a later request succeeds", func() bool {
		_, err := ask(t.Context(), w.r, "notes")
		return err == nil
	})
}

func TestStart_KillsACommandThatNeverPublishes(t *testing.T) {
	w := newWorld(t)
	w.write("stuck.toml", `authorities = ["a", "b"]`, `start_timeout = "1s"`,
		`command = ["sh", "-c", "sleep 600 & printf 'child %s' $! >&2; wait"]`)
	w.declare("sound", "plain")
	b := w.broker()
	wait := w.crowd("a", "b")
	w.pid("sound")
	_, errs := wait()
	for _, err := range errs {
		require.ErrorIs(t, err, errcode.Unavailable)
		_, last, found := strings.Cut(err.Error(), `did not publish in 1s (signal: killed): child `)
		require.True(t, found, err)
		var grandchild int
		_, err = fmt.Sscan(last, &grandchild)
		require.NoError(t, err)
		w.awaitExit(grandchild)
	}
	b.Await("did not publish")
}

func TestStart_ARunningProviderComesBeforeTheBroker(t *testing.T) {
	w := newWorld(t)
	byHand := w.start("app")
	testenv.Eventually(t, "it publishes with no broker", func() bool { return w.running("alone") })
	assert.Equal(t, byHand.PID(), w.pid("alone"))
	assert.ErrorIs(t, w.failure("notes"), errcode.NotFound)

	w.declare("alone", "app")
	w.broker()
	_, err := launch.Start(t.Context(), []string{w.path("nowhere"), w.path("run")}, "alone")
	require.NoError(t, err)
	assert.Equal(t, 1, w.count("run"))
}

func TestBroker_DeathDisturbsNoProvider(t *testing.T) {
	w := newWorld(t)
	w.declare("first", "app", `process = "shared"`)
	old := w.broker()
	pid := w.pid("first/talk")
	old.Await("[shared] hello from first")
	require.Error(t, w.start("broker").Wait(), "a second broker")
	old.Kill()

	assert.Equal(t, pid, w.pid("first/talk"), "its output has somewhere to go")
	w.r = w.resolver()
	assert.Equal(t, pid, w.pid("first/talk"))

	w.declare("second", "app", `process = "shared"`)
	assert.ErrorIs(t, w.failure("second"), errcode.NotFound)
	w.broker()
	assert.Equal(t, pid, w.pid("second"), "the new broker has the old process install it")
	assert.Equal(t, 1, w.count("run"))
}

func TestBroker_OutputStaysBoundedAfterItsDeath(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain")
	b := w.broker()
	output := fmt.Sprintf("/proc/%d/fd/2", w.pid("notes"))
	b.Kill()
	for range 2 {
		w.pid("notes/flood")
		testenv.Eventually(t, "the space is given back", func() bool {
			var st syscall.Stat_t
			return syscall.Stat(output, &st) == nil && st.Blocks*512 < 3<<20
		})
	}
}

func TestBroker_DeathFailsWaiters(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	w.set("hold-attach")
	b := w.broker()
	wait := w.crowd("notes")
	w.await("run")
	b.Kill()
	_, errs := wait()
	assert.ErrorIs(t, errs[0], errcode.Unavailable)
}

func TestBroker_SIGTERMFinishesLaunchesAndCleansUp(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	w.write("other.toml", `authority = "other"`, `command = ["false"]`)
	w.set("hold-attach")
	b := w.broker()
	wait := w.crowd("notes")
	w.await("run")
	b.Signal(syscall.SIGTERM)
	testenv.Eventually(t, "new launches are refused", func() bool {
		return strings.Contains(w.failure("other").Error(), "stopped before it answered")
	})
	w.clear("hold-attach")
	answers, errs := wait()
	require.NoError(t, errs[0])
	require.NoError(t, b.Wait())
	assert.Equal(t, answers[0].pid, w.pid("notes"))

	require.NoError(t, syscall.Kill(answers[0].pid, syscall.SIGTERM))
	w.awaitExit(answers[0].pid)
	left, err := os.ReadDir(w.path("run"))
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestBroker_RefusesBadCallsAndKeepsNothing(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain", `idle_time = "10ms"`)
	b := w.broker()
	w.awaitExit(w.pid("notes"))
	b.Await("ended")
	before := testenv.UsageOf(b.PID())

	run := w.path("run")
	for range 5 {
		w.awaitExit(w.pid("notes"))
	}
	assert.ErrorIs(t, launch.Ask(t.Context(), run, 99, "", nil), errcode.Unsupported)
	assert.ErrorIs(t, launch.Ask(t.Context(), run, launch.CodeAttach, "notes", nil), errcode.Protocol)
	assert.ErrorIs(t, launch.Ask(t.Context(), run, launch.CodeStart, strings.Repeat("x", 5<<20), nil), errcode.Limit)
	conn, err := launch.Connect(t.Context(), run)
	require.NoError(t, err)
	root := conn.Root()
	_, err = root.Call(t.Context(), launch.Interface, launch.CodeStart, nil)
	assert.ErrorIs(t, err, errcode.Protocol)
	itself := binderlike.NewParcel()
	itself.WriteString("notes")
	itself.WriteHandle(root)
	_, err = root.Call(t.Context(), launch.Interface, launch.CodeAttach, itself)
	assert.ErrorIs(t, err, errcode.Protocol)
	root.Close()
	conn.Close()
	testenv.Settles(t, b.PID(), before)
}

package broker_test

import (
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

// A world is one test's manifests, runtime directory and processes.
type world struct {
	stage
	t *testing.T
	r *content.Resolver
}

func newWorld(t *testing.T) *world {
	t.Helper()
	t.Parallel()
	w := &world{stage: stage(testenv.Dir(t)), t: t}
	require.NoError(t, os.Mkdir(w.path("manifests"), 0o755))
	w.set("journal")
	require.NoError(t, os.Chmod(w.path("journal"), 0o666))
	lifeline, err := os.Create(w.path("lifeline"))
	require.NoError(t, err)
	t.Cleanup(func() { lifeline.Close() })
	require.NoError(t, syscall.Flock(int(lifeline.Fd()), syscall.LOCK_EX))
	audit.AllAtEnd(t, w.path("run"))
	w.r = w.resolver()
	return w
}

func (w *world) resolver() *content.Resolver {
	r, err := content.NewResolver(content.WithDir(w.path("run")))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { r.Close() })
	return r
}

func (w *world) set(name string)   { require.NoError(w.t, os.WriteFile(w.path(name), nil, 0o644)) }
func (w *world) clear(name string) { require.NoError(w.t, os.Remove(w.path(name))) }

// write saves a file beside the manifests, all at once.
func (w *world) write(name string, lines ...string) {
	require.NoError(w.t, os.WriteFile(w.path("draft"), []byte(strings.Join(lines, "\n")+"\n"), 0o644))
	require.NoError(w.t, os.Rename(w.path("draft"), w.path("manifests/"+name)))
}

// declare writes the manifest of an authority whose process plays a role.
func (w *world) declare(authority, role string, lines ...string) {
	w.write(authority+".toml", append([]string{fmt.Sprintf("authority = %q", authority), w.command(role, authority)}, lines...)...)
}

func (w *world) command(role, authority string) string {
	words := []string{"env", testenv.RoleVar + "=" + role, testenv.Executable(w.t), string(w.stage)}
	if role == "plain" {
		words = append(words, authority)
	}
	list, err := json.Marshal(words)
	require.NoError(w.t, err)
	return "command = " + string(list)
}

func (w *world) start(role string, args ...string) *testenv.Process {
	return w.startAs(os.Geteuid(), role, args...)
}

func (w *world) startAs(uid int, role string, args ...string) *testenv.Process {
	cmd := testenv.Command(w.t, role, append([]string{string(w.stage)}, args...)...)
	cmd.Env = append(cmd.Env, "SECRET=the broker's")
	if uid != os.Geteuid() {
		testenv.As(cmd, uid, uid)
	}
	return testenv.Start(w.t, cmd)
}

func (w *world) broker() *testenv.Process {
	w.t.Helper()
	p := w.start("broker")
	p.Await("the broker is listening")
	return p
}

// pid queries a probe, and returns its process.
func (w *world) pid(path string) int {
	w.t.Helper()
	who, err := ask(w.t.Context(), w.r, path)
	require.NoError(w.t, err)
	return who.pid
}

func (w *world) failure(path string) error {
	w.t.Helper()
	_, err := ask(w.t.Context(), w.r, path)
	require.Error(w.t, err)
	return err
}

// crowd queries each path at once, each with a resolver of its own. The
// function that it returns waits for the outcomes.
func (w *world) crowd(paths ...string) func() ([]answer, []error) {
	answers, errs := make([]answer, len(paths)), make([]error, len(paths))
	var clients sync.WaitGroup
	for i, path := range paths {
		r := w.resolver()
		clients.Go(func() { answers[i], errs[i] = ask(w.t.Context(), r, path) })
	}
	return func() ([]answer, []error) {
		clients.Wait()
		return answers, errs
	}
}

func (w *world) journal() []string {
	text, err := os.ReadFile(w.path("journal"))
	require.NoError(w.t, err)
	return strings.FieldsFunc(string(text), func(c rune) bool { return c == '\n' })
}

func (w *world) count(event string) (n int) {
	for _, line := range w.journal() {
		if line == event {
			n++
		}
	}
	return n
}

func (w *world) await(event string) {
	w.t.Helper()
	testenv.Eventually(w.t, "the journal has "+event, func() bool { return w.count(event) > 0 })
}

func (w *world) running(authority string) bool { return rundir.Running(w.path("run"), authority) }

// alive is false for a zombie too, since an orphan may never be reaped. The
// first thread can be a zombie while the others still hold the sockets open.
func alive(pid int) bool {
	stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	threads, _ := os.ReadDir(fmt.Sprintf("/proc/%d/task", pid))
	return err == nil && (!strings.Contains(string(stat), ") Z ") || len(threads) > 1)
}

func (w *world) awaitExit(pid int) {
	w.t.Helper()
	testenv.Eventually(w.t, "the provider exits", func() bool { return !alive(pid) })
}

func (w *world) kill(pid int) {
	w.t.Helper()
	require.NoError(w.t, syscall.Kill(pid, syscall.SIGKILL))
	w.awaitExit(pid)
}

func (w *world) awaitWithdrawn(authority string) {
	w.t.Helper()
	testenv.Eventually(w.t, authority+" is withdrawn", func() bool { return !w.running(authority) })
}

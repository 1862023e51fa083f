package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"
)

// RoleVar is the environment variable that makes a test binary play a role.
const RoleVar = "TRANSOM_TEST_ROLE"

// programs holds the executables made for this test binary. Main removes them.
var programs struct {
	sync.Mutex
	dir   string
	paths map[string]string
}

// Main is the body of a TestMain. In a process made by [Command] it plays the
// role and exits. Otherwise it runs the tests, and fails if goroutines remain.
func Main(m *testing.M, roles map[string]func(args []string) error) {
	if name := os.Getenv(RoleVar); name != "" {
		play(name, roles[name])
	}
	code := m.Run()
	if programs.dir != "" {
		_ = os.RemoveAll(programs.dir)
	}
	if err := leakedGoroutines(); code == 0 && err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

func play(name string, role func([]string) error) {
	err := fmt.Errorf("no role %q", name)
	if role != nil {
		err = role(os.Args[1:])
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	os.Exit(0)
}

func leakedGoroutines(opts ...goleak.Option) (err error) {
	settles(patience/4, func() bool {
		err = goleak.Find(opts...)
		return err == nil
	})
	return err
}

// program makes an executable once, where any user can run it.
func program(t testing.TB, key, name string, create func(path string)) string {
	t.Helper()
	programs.Lock()
	defer programs.Unlock()
	if path, ok := programs.paths[key]; ok {
		return path
	}
	if programs.dir == "" {
		dir, err := openDir()
		require.NoError(t, err)
		programs.dir, programs.paths = dir, map[string]string{}
	}
	path := filepath.Join(programs.dir, fmt.Sprint(len(programs.paths)), name)
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	create(path)
	programs.paths[key] = path
	return path
}

// Build compiles a main package, named from the top of the checkout, with any
// extra environment, and returns the executable's path.
func Build(t testing.TB, pkg string, env ...string) string {
	t.Helper()
	return program(t, fmt.Sprint(pkg, env), filepath.Base(pkg), func(path string) {
		cmd := exec.Command("go", "build", "-buildvcs=false", "-o", path, pkg)
		cmd.Dir, cmd.Env = Root(t), append(os.Environ(), env...)
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "go build %s:\n%s", pkg, out)
	})
}

// Executable returns a copy of this test binary that any user can run.
func Executable(t testing.TB) string {
	t.Helper()
	return program(t, "", "test", func(path string) {
		// A write descriptor of ours could leak into a concurrent fork and make exec fail with ETXTBSY.
		out, err := exec.Command("install", "-m", "755", fmt.Sprintf("/proc/%d/exe", os.Getpid()), path).CombinedOutput()
		require.NoError(t, err, "%s", out)
	})
}

// Command returns a command that runs this test binary in one of the roles
// given to [Main].
func Command(t testing.TB, role string, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Executable(t), args...)
	// Without the option, a binary built with -race sleeps a second before it exits.
	cmd.Env = append(os.Environ(), RoleVar+"="+role, "GORACE=atexit_sleep_ms=0 halt_on_error=1")
	return cmd
}

// As makes cmd run as another user, and returns it.
func As(cmd *exec.Cmd, uid, gid int, groups ...int) *exec.Cmd {
	cred := &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	for _, g := range groups {
		cred.Groups = append(cred.Groups, uint32(g))
	}
	attr(cmd).Credential = cred
	return cmd
}

func attr(cmd *exec.Cmd) *syscall.SysProcAttr {
	if cmd.SysProcAttr == nil {
		cmd.SysProcAttr = &syscall.SysProcAttr{}
	}
	return cmd.SysProcAttr
}

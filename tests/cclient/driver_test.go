package cclient

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m, nil) }

// hang bounds every wait, so that a hang fails with a message.
const hang = time.Minute

// compile returns an executable with the sanitizers, having run it with no input.
func compile(args ...string) ([]byte, error) {
	dir := must(os.MkdirTemp("", "transom"))
	defer os.RemoveAll(dir) //nolint:errcheck // a temporary folder
	path := filepath.Join(dir, "program")
	flags := []string{"-std=c99", "-D_GNU_SOURCE", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all", "-o", path}
	for _, cmd := range []*exec.Cmd{exec.Command(cmp.Or(os.Getenv("CC"), "cc"), append(flags, args...)...), exec.Command(path)} {
		if out, err := cmd.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%w\n%s", err, out)
		}
	}
	return os.ReadFile(path)
}

var probeProgram = sync.OnceValues(func() ([]byte, error) { return compile("testdata/probe/probe.c") })

var driverProgram = sync.OnceValues(func() ([]byte, error) {
	args := []string{"-I../../native/include"}
	for _, pattern := range []string{"../../native/*.[ch]", "../../native/client/*.[ch]", "../../native/*/*.h", "testdata/*.[ch]"} {
		for _, file := range must(filepath.Glob(pattern)) {
			must(os.Stat(file)) // so that Go's test cache notices an edit
			if strings.HasSuffix(file, ".c") {
				args = append(args, file)
			}
		}
	}
	return compile(args...)
})

func driverPath(t testing.TB) string {
	if _, err := probeProgram(); err != nil {
		testenv.Skip(t, "needs a C compiler with working ASan and UBSan: %v", err)
	}
	program, err := driverProgram()
	require.NoError(t, err)
	path := filepath.Join(testenv.Dir(t), "driver")
	require.NoError(t, os.WriteFile(path, program, 0o700))
	require.NoError(t, os.Chmod(path, 0o755))
	return path
}

// A driver is a running testdata/driver.c.
type driver struct {
	*testenv.Process
	t       testing.TB
	answers *os.File
	lines   *bufio.Reader
}

// newDriver starts one that looks for providers in dir only. When the test
// ends it must exit cleanly, with nothing leaked.
func newDriver(t testing.TB, dir string, adjust ...func(*exec.Cmd)) *driver {
	answers, theirs, err := os.Pipe()
	require.NoError(t, err)
	defer theirs.Close()
	t.Cleanup(func() { answers.Close() })
	cmd := exec.Command(driverPath(t))
	cmd.Env, cmd.ExtraFiles = []string{"TRANSOM_DIR=" + dir}, []*os.File{theirs}
	for _, f := range adjust {
		f(cmd)
	}
	d := &driver{testenv.Start(t, cmd), t, answers, bufio.NewReader(answers)}
	t.Cleanup(func() {
		if !t.Failed() {
			d.Send("quit")
			assert.NoError(t, d.Wait())
			assert.Empty(t, d.Stdout()+d.Stderr(), "the library never prints")
		}
	})
	return d
}

// answer waits for the outcome of the last command.
func (d *driver) answer() (string, errcode.Code) {
	d.t.Helper()
	require.NoError(d.t, d.answers.SetReadDeadline(time.Now().Add(hang)))
	line, err := d.lines.ReadString('\n')
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("the driver ended: %w", d.Wait())
	}
	require.NoError(d.t, err)
	code, text, _ := strings.Cut(strings.TrimSuffix(line, "\n"), " ")
	return text, errcode.Code(must(strconv.Atoi(code)))
}

func (d *driver) ok(command ...any) string {
	d.t.Helper()
	d.Send(strings.TrimSpace(fmt.Sprintln(command...)))
	text, code := d.answer()
	require.Zero(d.t, code, "%v: %s", command, text)
	return text
}

func (d *driver) failed(want errcode.Code, cause string) {
	d.t.Helper()
	text, code := d.answer()
	require.Equal(d.t, want, code, "%s: %s", cause, text)
	require.Contains(d.t, text, cause)
}

func (d *driver) fails(command string, want errcode.Code, cause string) {
	d.t.Helper()
	d.Send(command)
	d.failed(want, cause)
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

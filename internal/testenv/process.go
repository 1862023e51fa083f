package testenv

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A Process is a running command whose output is collected. Its methods are
// for the test's own goroutine.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdin          io.WriteCloser
	stdout, stderr transcript
	read           int // bytes of stdout that Line has returned
	exited         chan struct{}
	err            error // set before exited is closed
}

type transcript struct {
	mu  sync.Mutex
	buf bytes.Buffer
}

func (t *transcript) Write(p []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.buf.Write(p)
}

func (t *transcript) from(offset int) string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return string(t.buf.Bytes()[offset:])
}

// Start runs cmd until it exits or the test ends.
func Start(t testing.TB, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	if cmd.Stdin == nil {
		var err error
		p.stdin, err = cmd.StdinPipe()
		require.NoError(t, err)
	}
	cmd.Stdout, cmd.Stderr = &p.stdout, &p.stderr
	cmd.WaitDelay = time.Second // its children may keep the pipes open
	attr(cmd).Pdeathsig = syscall.SIGKILL
	require.NoError(t, cmd.Start())
	go func() {
		p.err = cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		if text := p.Stderr(); strings.Contains(text, "DATA RACE") {
			t.Errorf("process %d had a data race:\n%s", p.PID(), text)
		} else if t.Failed() && text != "" {
			t.Logf("process %d wrote:\n%s", p.PID(), text)
		}
	})
	return p
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout returns all that the process has written to its standard output.
func (p *Process) Stdout() string { return p.stdout.from(0) }

// Stderr returns all that the process has written to its standard error.
func (p *Process) Stderr() string { return p.stderr.from(0) }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// until waits for done, and fails the test if the process ends first.
func (p *Process) until(what string, done func() bool) {
	p.t.Helper()
	settles(patience, func() bool { return p.Exited() || done() })
	if !done() {
		p.t.Fatalf("process %d did not write %s (exited: %v)\n%s", p.PID(), what, p.Exited(), p.Stdout())
	}
}

// Line waits for the next line of standard output.
func (p *Process) Line() string {
	p.t.Helper()
	p.until("another line", func() bool { return strings.Contains(p.stdout.from(p.read), "\n") })
	line, _, _ := strings.Cut(p.stdout.from(p.read), "\n")
	p.read += len(line) + 1
	return line
}

// Await waits until either output holds text.
func (p *Process) Await(text string) {
	p.t.Helper()
	p.until(fmt.Sprintf("%q", text), func() bool {
		return strings.Contains(p.Stdout(), text) || strings.Contains(p.Stderr(), text)
	})
}

// Send writes a line to standard input.
func (p *Process) Send(line string) {
	p.t.Helper()
	_, err := io.WriteString(p.stdin, line+"\n")
	require.NoError(p.t, err)
}

// Signal sends sig.
func (p *Process) Signal(sig os.Signal) {
	p.t.Helper()
	require.NoError(p.t, p.cmd.Process.Signal(sig))
}

// Kill sends SIGKILL and waits until the process is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.exited
}

// Wait waits for the process to end, and returns how it did.
func (p *Process) Wait() error {
	p.t.Helper()
	Eventually(p.t, fmt.Sprintf("process %d exits", p.PID()), p.Exited)
	return p.err
}

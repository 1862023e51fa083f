package broker

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/transom/transom/gocore/internal/rundir"
)

// What the broker tells a child through its environment, besides rundir.DirVar.
const (
	processVar = rundir.ProcessVar
	idleVar    = "TRANSOM_IDLE" // content.NewHost reads it
)

// A child is a process that this broker started.
type child struct {
	name   string
	cmd    *exec.Cmd
	output *output
	began  time.Time
	exited chan struct{} // closed once cmd.ProcessState is set and the output is read

	// Guarded by broker.mu.
	manifests map[string]*manifest // by path, as it was told them
	published bool
	retired   bool // the broker asked it to stop
}

// spawn starts the process of members, and makes it p's child.
func (b *broker) spawn(p *process, members []*manifest) (*child, error) {
	m := members[0]
	cmd, err := b.command(members)
	if err != nil {
		return nil, err
	}
	out, err := newOutput(b.dir, m, b.log)
	if err != nil {
		return nil, err
	}
	cmd.Stdout, cmd.Stderr = out.file, out.file
	if err := cmd.Start(); err != nil {
		out.file.Close()
		return nil, err
	}
	c := &child{name: m.process, cmd: cmd, output: out, began: time.Now(), exited: make(chan struct{}), manifests: map[string]*manifest{}}
	for _, m := range members {
		c.manifests[m.path] = m
	}
	b.log.Info("started", "process", c.name, "pid", cmd.Process.Pid)
	b.mu.Lock()
	p.child = c
	b.mu.Unlock()
	go b.reap(p, c)
	return c, nil
}

func (b *broker) command(members []*manifest) (*exec.Cmd, error) {
	m := members[0]
	words, dir := b.databaseCommand, "/"
	if m.command != nil {
		words, dir = m.command, filepath.Dir(m.path)
	}
	program := words[0]
	if beside, err := exec.LookPath(m.resolve(program)); err == nil && m.command != nil {
		program = beside
	}
	program, err := exec.LookPath(program)
	if err == nil {
		program, err = filepath.Abs(program)
	}
	if err != nil {
		return nil, err
	}
	cred, err := m.user.credential()
	if err != nil {
		return nil, err
	}
	cmd := exec.Command(program, words[1:]...)
	cmd.Dir = dir
	cmd.Env = append(m.user.environment(), rundir.DirVar+"="+b.dir, processVar+"="+m.process, "PWD="+dir)
	var idle time.Duration
	for _, m := range members {
		idle = max(idle, m.idle)
	}
	if idle != never {
		cmd.Env = append(cmd.Env, idleVar+"="+idle.String())
	}
	// In a session of its own, it gets none of the signals meant for the broker's terminal or group.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true, Credential: cred}
	return cmd, nil
}

// reap relays a child's output and records its end. It outlasts a broker that
// stops first, so that a program which goes on is left no zombie.
func (b *broker) reap(p *process, c *child) {
	running, stop := context.WithCancel(b.life)
	relayed := make(chan struct{})
	go func() {
		defer close(relayed)
		c.output.relay(running)
	}()
	err := c.cmd.Wait()
	stop()
	<-relayed
	if b.life.Err() == nil {
		b.log.Info("ended", "process", c.name, "pid", c.cmd.Process.Pid, "status", c.cmd.ProcessState.String())
	}

	b.mu.Lock()
	defer b.mu.Unlock()
	close(c.exited)
	if p.child == c {
		p.child = nil
		p.announceLocked()
	}
	if c.published {
		c.scoreLocked(p, err == nil)
	}
}

// judge records how a launch went. c is nil if nothing could be started.
func (b *broker) judge(p *process, c *child, failure error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if failure != nil {
		p.backoff.fail(failure, time.Now())
		return
	}
	if c.published = true; c.state() != nil {
		c.scoreLocked(p, c.state().Success())
	}
}

// scoreLocked records the end of a child that had published.
func (c *child) scoreLocked(p *process, clean bool) {
	if clean || c.retired || time.Since(c.began) >= provenAfter {
		p.backoff = launchBackoff{members: p.backoff.members}
	} else {
		p.backoff.fail(nil, time.Now())
	}
}

// state is nil while the child runs.
func (c *child) state() *os.ProcessState {
	select {
	case <-c.exited:
		return c.cmd.ProcessState
	default:
		return nil
	}
}

// signal reaches the child's whole group, since it may be a script that has
// started the provider.
func (c *child) signal(sig syscall.Signal) {
	if c.cmd.Process.Signal(syscall.Signal(0)) == nil { // once it is reaped, its number may be another's
		_ = syscall.Kill(-c.cmd.Process.Pid, sig)
	}
}

// failure tells what the child did, with its exit status and last words.
func (c *child) failure(what string) error {
	if state := c.state(); state != nil {
		what += fmt.Sprintf(" (%v)", state)
	}
	if last := c.output.lastLines(); last != "" {
		what += ": " + last
	}
	return fmt.Errorf("the process %q %s", c.name, what)
}

package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strconv"
	"syscall"
	"time"

	"golang.org/x/sys/unix"
)

const (
	roleVar    = "TRANSOM_BENCH_ROLE"
	profileVar = "TRANSOM_BENCH_PROFILE"
)

// playRole does not return if this process was started by startRole.
func playRole() {
	name := os.Getenv(roleVar)
	if name == "" {
		return
	}
	roles := map[string]func([]string) error{
		"provider": providerRole, "matrix": matrixRole, "broker": brokerRole, "flight": flightRole, "client": clientRole,
	}
	stop, err := startProfile(os.Getenv(profileVar))
	if err == nil {
		err = errors.Join(roles[name](os.Args[1:]), stop())
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "bench %s: %v\n", name, err)
		os.Exit(1)
	}
	os.Exit(0)
}

// readyUntilDismissed is the life of a role that only serves.
func readyUntilDismissed() error {
	fmt.Println("ready")
	_, err := io.Copy(io.Discard, os.Stdin)
	return err
}

// A placement says how a child runs. The zero placement changes nothing.
type placement struct {
	oneCore bool // start under taskset
	procs   int  // GOMAXPROCS
	profile string
}

// A child is a process that prints a line once it is ready, and exits when its
// input ends. It thus never outlives the benchmark.
type child struct {
	cmd      *exec.Cmd
	in       io.WriteCloser
	out      *bufio.Reader
	greeting string // its first line
}

func startRole(p placement, role string, args ...string) (*child, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	return startChild(p, append([]string{self}, args...), roleVar+"="+role, profileVar+"="+p.profile)
}

func startChild(p placement, argv []string, env ...string) (*child, error) {
	if p.oneCore {
		if _, err := exec.LookPath("taskset"); err != nil {
			return nil, unavailable("needs taskset")
		}
		argv = append([]string{"taskset", "-c", strconv.Itoa(firstCore())}, argv...)
	}
	if p.procs > 0 {
		env = append(env, "GOMAXPROCS="+strconv.Itoa(p.procs))
	}
	cmd := exec.Command(argv[0], argv[1:]...)
	cmd.Env, cmd.Stderr = append(os.Environ(), env...), os.Stderr
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true} // Ctrl-C is for the parent, which stops it in order
	in, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	c := &child{cmd: cmd, in: in, out: bufio.NewReader(out)}
	if c.greeting, err = c.out.ReadString('\n'); err != nil {
		return nil, errors.Join(fmt.Errorf("%s did not start", argv[0]), c.stop())
	}
	return c, nil
}

func (c *child) pid() int { return c.cmd.Process.Pid }

func (c *child) stop() error {
	c.in.Close()
	return c.cmd.Wait()
}

// firstCore is the lowest core that this process may use.
func firstCore() (core int) {
	var set unix.CPUSet
	if unix.SchedGetaffinity(0, &set) == nil {
		for !set.IsSet(core) {
			core++
		}
	}
	return core
}

// cpuTime is the time that all threads of these processes have run. 0 is this one.
func cpuTime(pids ...int) (total time.Duration, err error) {
	for _, pid := range pids {
		var t unix.Timespec
		if err := unix.ClockGettime(int32(^pid<<3|2), &t); err != nil { // the id that clock_getcpuclockid gives
			return 0, fmt.Errorf("cannot read the CPU time of process %d: %w", pid, err)
		}
		total += time.Duration(t.Nano())
	}
	return total, nil
}

package testenv

import (
	"os/exec"
	"slices"
	"testing"
)

// SandboxDir is where a sandboxed program finds its app's folder.
const SandboxDir = "/app"

// Sandbox makes cmd run inside bubblewrap, in a user namespace where it has
// another uid, and returns it. The program sees the system's libraries, itself
// and dir, which is its runtime directory. Flags are added to bubblewrap's.
func Sandbox(t testing.TB, cmd *exec.Cmd, dir string, flags ...string) *exec.Cmd {
	t.Helper()
	bwrap := Need(t, "bwrap")
	args := []string{"bwrap", "--die-with-parent", "--unshare-user", "--uid", "4242", "--gid", "4242", "--ro-bind", "/usr", "/usr"}
	for _, libraries := range []string{"/lib", "/lib64"} {
		args = append(args, "--ro-bind-try", libraries, libraries)
	}
	probe := exec.Command(bwrap, slices.Concat(args[1:], flags, []string{"/usr/bin/env"})...)
	if probe.SysProcAttr = cmd.SysProcAttr; probe.Run() != nil {
		t.Skip("needs user namespaces") // even in a full run, which cannot enable them
	}
	args = append(args, "--ro-bind", cmd.Path, "/program", "--ro-bind", dir, SandboxDir, "--chdir", "/", "--setenv", "TRANSOM_DIR", SandboxDir)
	cmd.Path, cmd.Args = bwrap, slices.Concat(args, flags, []string{"/program"}, cmd.Args[1:])
	return cmd
}

//go:build cgo

package native_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

func TestHeaderEditRebuildsImporters(t *testing.T) {
	root := t.TempDir()
	run := func(dir string, args ...string) string {
		cmd := exec.Command(args[0], args[1:]...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		require.NoError(t, err, "%s", out)
		return string(out)
	}
	run(testenv.Root(t), "cp", "-r", "go.mod", "go.sum", "cwindow", "errcode", "gocore", "internal", "native", root)
	built := func() string { return run(root, "go", "list", "-export", "-f", "{{.BuildID}}", "./cwindow") }

	before := built()
	require.Equal(t, before, built())
	header := filepath.Join(root, "native", "include", "transom.h")
	text, err := os.ReadFile(header)
	require.NoError(t, err)
	// This changes no code in package native, as an edit to an inline function might not.
	require.NoError(t, os.WriteFile(header, append(text, "/* edited */\n"...), 0o644))
	require.NotEqual(t, before, built())
}

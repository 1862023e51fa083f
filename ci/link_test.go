package ci

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

const borrower = `package main

// int answer(void);
import "C"

import _ "` + module + `gocore/sqlite"

func main() { print(C.answer()) }
`

// outsideModule makes a module that requires this checkout, and returns its folder.
func outsideModule(t *testing.T, main string) string {
	dir, root := t.TempDir(), testenv.Root(t)
	mod, err := os.ReadFile(filepath.Join(root, "go.mod"))
	require.NoError(t, err)
	sum, err := os.ReadFile(filepath.Join(root, "go.sum"))
	require.NoError(t, err)
	path := strings.TrimSuffix(module, "/")
	text := strings.Replace(string(mod), path, "outside", 1) + "require " + path + " v0.0.0\nreplace " + path + " => \"" + root + "\"\n"
	for name, text := range map[string]string{"go.mod": text, "go.sum": string(sum), "main.go": main} {
		require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	return dir
}

// A package's linker flags reach the link of every program that imports it.
func TestLink_AProgramThatForgetsALibraryDoesNotBuild(t *testing.T) {
	dir := outsideModule(t, borrower)
	run := func(args ...string) (string, error) {
		cmd := exec.Command("go", args...)
		cmd.Dir = dir
		out, err := cmd.CombinedOutput()
		return string(out), err
	}

	out, err := run("build", "-buildvcs=false")
	require.Error(t, err, "it linked without the function that it calls")
	require.Regexp(t, `undefined (reference to|symbol:) .?answer`, out)
	require.NotRegexp(t, `undefined .*sqlite3_`, out)

	require.NoError(t, os.WriteFile(filepath.Join(dir, "answer.c"), []byte("int answer(void) { return 42; }\n"), 0o644))
	out, err = run("run", "-buildvcs=false", ".")
	require.NoError(t, err, out)
	require.Equal(t, "42", out)
}

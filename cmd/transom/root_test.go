package main

import (
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

var update = flag.Bool("update", false, "add what is new to testdata/surface.txt")

// visible returns the root and the subcommands that its help lists.
func visible() []*cobra.Command {
	root := newRoot()
	commands := slices.DeleteFunc(slices.Clone(root.Commands()), func(cmd *cobra.Command) bool { return !cmd.IsAvailableCommand() })
	return append(commands, root)
}

// surface lists all that a script may rely on.
func surface() (lines []string) {
	for _, cmd := range visible() {
		lines = append(lines, cmd.CommandPath())
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) {
			line := cmd.CommandPath() + " --" + f.Name
			if f.NoOptDefVal == "" {
				line += " VALUE"
			}
			lines = append(lines, line)
		})
	}
	for _, format := range output.Formats() {
		lines = append(lines, "format "+format)
	}
	for code := errcode.Internal; !strings.HasPrefix(code.Error(), "error code"); code++ {
		lines = append(lines, fmt.Sprintf("error code %02d exits %d", uint32(code), report(io.Discard, code)))
	}
	slices.Sort(lines)
	return lines
}

func TestSurface_NothingRecordedGoesAway(t *testing.T) {
	const path = "testdata/surface.txt"
	data, err := os.ReadFile(path)
	require.NoError(t, err)
	recorded, now := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' }), surface()
	for _, line := range recorded {
		require.True(t, slices.Contains(now, line), "%q is gone, and scripts may rely on it", line)
	}
	if *update {
		require.NoError(t, os.WriteFile(path, []byte(strings.Join(now, "\n")+"\n"), 0o644))
		return
	}
	for _, line := range now {
		assert.True(t, slices.Contains(recorded, line), "%q is new: record it with go test -run Surface -update", line)
	}
}

func TestManual_CoversEveryCommandFlagAndStatus(t *testing.T) {
	data, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "command.md"))
	require.NoError(t, err)
	covers := func(text string) { assert.True(t, strings.Contains(string(data), text), "the manual lacks %q", text) }
	for _, cmd := range visible() {
		covers("`" + cmd.Name())
		cmd.LocalFlags().VisitAll(func(f *pflag.Flag) { covers("--" + f.Name) })
	}
	for _, e := range exits {
		covers(fmt.Sprintf("| %d | %s |", e.status, e.meaning))
	}
}

func TestHelp_ExamplesUseRealFlags(t *testing.T) {
	for _, cmd := range visible() {
		require.Contains(t, cmd.Example, cmd.CommandPath())
		var target *cobra.Command
		words := strings.Fields(cmd.Example)
		for i, word := range words {
			if word == "transom" {
				target, _, _ = newRoot().Find(words[i+1 : i+2])
				require.True(t, target.HasParent(), cmd.Example)
			} else if name, ok := strings.CutPrefix(word, "--"); ok {
				assert.NotNil(t, target.Flag(name), "%s has no %s", target.Name(), word)
			}
		}
	}
}

func TestRoot(t *testing.T) {
	sh := newShell(t)
	assert.Regexp(t, `^transom \S+$`, sh.ok("--version"))
	assert.Contains(t, sh.ok(), "Examples:")
	assert.Contains(t, sh.ok("help", "exit-codes"), " 3  no such provider")
	sh.fails(2, `unknown command "qurey"; did you mean "query"?`, "qurey", "x", "--where", "1")
	sh.fails(2, `unknown command "frobnicate"`, "frobnicate")
	sh.fails(2, `did you mean "query"?`, "help", "qurey")
	sh.fails(2, "did you mean --where?", "query", "x", "--wehre", "1")
	sh.fails(2, "missing URI (see 'transom query --help')", "query")
	sh.fails(2, `unexpected argument "b"`, "query", "--uri", "a", "b")
	sh.fails(2, "needs an argument", "query", "a", "--where")
	sh.fails(2, "the shells are", "completion", "csh")
}

// completions asks as a shell's script does, and drops the closing directive.
func (sh shell) completions(words ...string) []string {
	stdout, _, status := sh.run(append([]string{"__complete"}, words...)...)
	require.Zero(sh.t, status)
	lines := strings.Split(strings.TrimSpace(stdout), "\n")
	return lines[:len(lines)-1]
}

func TestCompletion_LiveNames(t *testing.T) {
	sh, _ := notesShell(t, "CREATE TABLE \"odd one\"(plain, \"$(date)\", \"a\nb\");")
	for _, c := range []struct{ words, want []string }{
		{[]string{"query", ""}, []string{"content://notes"}},
		{[]string{"query", "content://notes"}, []string{"content://notes/"}},
		{[]string{"watch", "content://notes/"}, []string{"content://notes/notes", "content://notes/odd%20one"}},
		{[]string{"delete", "--uri", "notes/o"}, []string{"notes/odd%20one"}},
		{[]string{"sql", "no"}, []string{"notes"}},
		{[]string{"query", notesURI, "--projection", "_id,t"}, []string{"_id,title"}},
		{[]string{"query", "--uri", notesURI + "/1", "--where", "done AND o"}, []string{"done AND owner"}},
		{[]string{"insert", notesURI, "--bind", "b"}, []string{"body:"}},
		{[]string{"query", "notes/odd%20one", "--sort", ""}, []string{"plain"}},
		{[]string{"query", "content://gone/"}, []string{}},
		{[]string{"query", "--sort", ""}, []string{}},
	} {
		assert.Equal(t, c.want, sh.completions(c.words...), c.words)
	}
}

func TestCompletion_Scripts(t *testing.T) {
	sh := newShell(t)
	for _, name := range []string{"zsh", "fish"} {
		assert.Contains(t, sh.ok("completion", name), "__complete")
	}
	bash := exec.Command(testenv.Need(t, "bash"), "--norc")
	bash.Stdin = strings.NewReader(sh.ok("completion", "bash") + "\ncomplete -p transom\n")
	out, err := bash.CombinedOutput()
	require.NoError(t, err, "%s", out)
	assert.Contains(t, string(out), "-F __start_transom")
}

func TestDemo(t *testing.T) {
	sh := newShell(t)
	require.NoError(t, os.Mkdir(sh.path("t?m p"), 0o700))
	sh.env = []string{"TMPDIR=t?m p", "TRANSOM_DIR=", "XDG_RUNTIME_DIR="}
	out := sh.ok("demo")
	assert.Contains(t, out, "Shared memory without tears")
	assert.Contains(t, out, "Read 50000 rows")
	assert.Contains(t, out, "noticed the change: inserted content://articles/articles/50001")
	left, err := os.ReadDir(sh.path("t?m p"))
	require.NoError(t, err)
	assert.Empty(t, left)
}

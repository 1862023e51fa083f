package ci

import (
	"database/sql"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

// documents returns the text of the README and the manual, by path from the top.
func documents(t *testing.T) map[string]string {
	root := testenv.Root(t)
	paths, err := filepath.Glob(filepath.Join(root, "docs", "*.md"))
	require.NoError(t, err)
	texts := map[string]string{}
	for _, path := range append(paths, filepath.Join(root, "README.md")) {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		texts[strings.TrimPrefix(path, root+"/")] = string(data)
	}
	return texts
}

// fenced matches a code block, with the comment that may say where it is from.
var fenced = regexp.MustCompile("(?ms)^(?:<!-- from: (\\S+) -->\n)?```(\\w*)\n(.*?)^```$")

func unindented(text string) string {
	var b strings.Builder
	for line := range strings.Lines(text) {
		b.WriteString(strings.TrimSpace(line) + "\n")
	}
	return b.String()
}

// Code in the documents is quoted from files that other tests compile and run.
func TestDocs_SnippetsAreExcerpts(t *testing.T) {
	checked := 0
	for path, text := range documents(t) {
		for _, m := range fenced.FindAllStringSubmatch(text, -1) {
			from, language, code := m[1], m[2], m[3]
			if from == "" {
				assert.NotContains(t, []string{"go", "c", "toml", "python"}, language, "%s does not say where this is from:\n%s", path, code)
				continue
			}
			source, err := os.ReadFile(filepath.Join(testenv.Root(t), from))
			require.NoError(t, err, path)
			assert.True(t, strings.Contains(unindented(string(source)), unindented(code)), "%s quotes what is not in %s:\n%s", path, from, code)
			checked++
		}
	}
	assert.Positive(t, checked)
}

func TestDocs_LinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`)
	texts := documents(t)
	for path, text := range texts {
		for _, m := range link.FindAllStringSubmatch(fenced.ReplaceAllString(text, ""), -1) {
			_, err := os.Stat(filepath.Join(testenv.Root(t), filepath.Dir(path), m[1]))
			assert.NoError(t, err, "a link in %s", path)
		}
		if path != "README.md" {
			assert.True(t, strings.Contains(texts["README.md"], "("+path+")"), "the README does not list %s", path)
		}
	}
	assert.Less(t, strings.Count(texts["README.md"], "\n"), 150)
}

// Each console block runs in a folder of its own that holds the notes.db of
// docs/getting-started.md. A command that ends in & is a server, and a line
// of ... stands for any lines.
func TestDocs_ConsoleSessionsAreTrue(t *testing.T) {
	t.Setenv("PATH", filepath.Dir(testenv.Build(t, "./cmd/transom"))+":"+os.Getenv("PATH"))
	for path, text := range documents(t) {
		for _, m := range fenced.FindAllStringSubmatch(text, -1) {
			if m[2] == "console" {
				t.Run(path, func(t *testing.T) { replay(t, m[3]) })
			}
		}
	}
}

func replay(t *testing.T, session string) {
	dir := testenv.Dir(t)
	makeNotes(t, filepath.Join(dir, "notes.db"))
	t.Setenv("TRANSOM_DIR", filepath.Join(dir, "run"))
	t.Setenv("TRANSOM_IDLE", "")
	t.Cleanup(func() { stopStarted(t) })
	for _, step := range strings.Split("\n"+session, "\n$ ")[1:] {
		command, want, _ := strings.Cut(step, "\n")
		command, background := strings.CutSuffix(command, " &")
		if background {
			cmd := exec.Command("sh", "-c", "exec "+command)
			cmd.Dir = dir
			server := testenv.Start(t, cmd)
			testenv.Eventually(t, command+" is ready", func() bool { return server.Exited() || ready.MatchString(server.Stderr()) })
			require.False(t, server.Exited(), "%s: %s", command, server.Stderr())
			continue
		}
		cmd := exec.Command("sh", "-c", command)
		cmd.Dir = dir
		got, err := cmd.CombinedOutput()
		assert.Equal(t, strings.HasPrefix(want, "transom: "), err != nil, "%s: %v", command, err)
		pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(want)), `\.\.\.`, `(?s:.*)`)
		assert.Regexp(t, "^"+pattern+"$", strings.TrimSpace(string(got)), command)
	}
}

var ready = regexp.MustCompile(`serving|listening|watching`)

// stopStarted ends a provider that a session's broker started, and would outlive it.
func stopStarted(t *testing.T) {
	out, _ := exec.Command("transom", "status", "content://notes", "--format", "json").Output()
	if m := regexp.MustCompile(`"pid": ?(\d+)`).FindSubmatch(out); m != nil {
		assert.NoError(t, exec.Command("sh", "-c", "kill "+string(m[1])).Run())
	}
}

func makeNotes(t *testing.T, path string) {
	schema, err := os.ReadFile(filepath.Join(testenv.Root(t), "examples", "notes", "schema.sql"))
	require.NoError(t, err)
	db, err := sql.Open("sqlite3", path)
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(string(schema))
	require.NoError(t, err)
}

func TestDocs_FirstClientRuns(t *testing.T) {
	dir, transom := testenv.Dir(t), testenv.Build(t, "./cmd/transom")
	t.Setenv("TRANSOM_DIR", dir)
	makeNotes(t, filepath.Join(dir, "notes.db"))
	provider := testenv.Start(t, exec.Command(transom, "serve", filepath.Join(dir, "notes.db")))
	provider.Await("serving")
	audit.AtEnd(t, provider, dir, "content://notes")

	client := testenv.Start(t, exec.Command(testenv.Build(t, "./examples/notes", "CGO_ENABLED=0")))
	for _, want := range []string{"1 Milk", "3 Bike", "added content://notes/notes/4", "to do: [{Bike} {Eggs}]"} {
		require.Equal(t, want, client.Line())
	}
	require.NoError(t, exec.Command(transom, "update", "content://notes/notes", "--bind", "done:b:true").Run())
	client.Await("to do: []")
	assert.NoError(t, client.Wait())
}

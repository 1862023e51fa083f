package main

import (
	"bufio"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

const notesURI = "content://notes/notes"

func TestQuery_Flags(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.prints(`{"name":"notes","type":"table","uri":"content://notes/notes"}`, "query", "content://notes")
	sh.prints(`{"_id":2,"title":"Rent","body":"by Friday","owner":1000,"done":1}`, "query", "notes/notes/2")
	for want, flags := range map[string][]string{
		"title,done\nBike,0\nMilk,0": {"--projection", "title,done", "--where", "done = ?", "--arg", "0", "--sort", "title"},
		"_id\n2":                     {"--projection", "_id", "--sort", "_id DESC", "--limit", "1", "--offset", "1"},
		"_id\n3":                     {"--projection", "_id", "--sort", "_id", "--offset", "2"},
		"title":                      {"--projection", "title", "--limit", "0"},
		"owner\n1000\n1001":          {"--projection", "owner", "--distinct", "--sort", "owner"},
		"owner,n\n1000,2":            {"--projection", "owner,count(*) AS n", "--group-by", "owner", "--having", "count(*) > 1"},
		"_id,title\n1,Milk":          {"--projection", "_id,title", "--where", "_id = 1 AND typeof(?) || typeof(?) || typeof(?) || typeof(?) = 'integertexttextreal'", "--arg", "7", "--typed-arg", "s:7", "--arg", "007", "--arg", "-0.5"},
		"title,_id\nBike,3":          {"--projection", "title : _id", "--extra", `android\:query-arg-limit:i:1`, "--extra", `android\:query-arg-sql-sort-order:s:title`},
		"_id,title,body,owner,done\n2,Rent,by Friday,1000,1": {"--where", "body IN (?, ?)", "--arg", "by Friday", "--arg", "a,b"},
	} {
		sh.prints(want, append([]string{"query", notesURI, "--format", "csv"}, flags...)...)
	}
	sh.prints("Row: 0 _id=1, title=Milk", "query", "--uri", notesURI+"/1", "--projection", "_id:title", "--format", "android")
	sh.prints("[\n{\"_id\":1,\"_id:1\":1}\n]", "query", notesURI+"/1", "--projection", "_id,_id", "--format", "json")
}

func TestQuery_Chinook(t *testing.T) {
	path := testenv.CopyShared(t, "data/chinook.db")
	sh := newShell(t)
	sh.serve(path)
	rows := strings.Split(sh.ok("query", "content://chinook/Track", "--where", "Milliseconds > ?", "--arg", "600000"), "\n")
	assert.Len(t, rows, 260)
	assert.Contains(t, rows[0], `{"TrackId":154,"Name":"Sleeping Village",`)
}

func TestQuery_MistakesGetOneLineAndASuggestion(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.fails(3, `did you mean "notes"?`, "query", "content://ntoes/notes")
	sh.fails(3, `did you mean "notes"?`, "query", "content://notes/note")
	sh.fails(3, `did you mean "title"?`, "query", notesURI, "--where", "titel = 1")
	sh.fails(3, `did you mean "title"?`, "sql", "notes", "SELECT n.titel FROM notes n")
	sh.fails(3, `did you mean "notes"?`, "sql", "notes", "SELECT * FROM note")
	sh.fails(3, `\x1b[2J`, "query", "content://notes/%1B[2J")
	sh.fails(2, "http", "query", "http://notes/notes")
	sh.fails(2, "zero or above", "query", notesURI, "--limit", "-1")
	sh.fails(2, "the formats are", "query", notesURI, "--format", "xml")
	sh.fails(2, "not both", "query", notesURI, "--limit", "1", "--extra", `android\:query-arg-limit:i:1`)
}

func TestQuery_Timeout(t *testing.T) {
	sh, _ := notesShell(t, manyRows)
	sh.fails(7, "gave up after 50ms", "query", "notes/many", "--where", "i < 0", "--timeout", "50ms")
}

// piped starts a command and returns its output, and a function that waits for its end.
func (sh shell) piped(args ...string) (io.ReadCloser, func() (stderr string, status int)) {
	var messages strings.Builder
	cmd := sh.command(args...)
	cmd.Stderr = &messages
	out, err := cmd.StdoutPipe()
	require.NoError(sh.t, err)
	require.NoError(sh.t, cmd.Start())
	return out, func() (string, int) {
		status := statusOf(sh.t, cmd.Wait())
		return messages.String(), status
	}
}

func TestClosedPipeIsQuiet(t *testing.T) {
	sh, _ := notesShell(t, manyRows)
	// The second has nothing more to write, so it has to notice by itself.
	for _, args := range [][]string{{"query", "notes/many"}, {"query", notesURI, "--follow"}} {
		out, wait := sh.piped(args...)
		_, err := bufio.NewReader(out).ReadString('\n')
		require.NoError(t, err)
		require.NoError(t, out.Close())
		stderr, status := wait()
		assert.Empty(t, stderr)
		assert.Zero(t, status)
	}
}

func TestFullDiskIsNotQuiet(t *testing.T) {
	sh, _ := notesShell(t, "")
	full, err := os.OpenFile("/dev/full", os.O_WRONLY, 0)
	if err != nil {
		testenv.Skip(t, "needs /dev/full: %v", err)
	}
	defer full.Close()
	cmd := sh.command("query", notesURI)
	cmd.Stdout = full
	assert.Equal(t, 10, statusOf(t, cmd.Run()))
}

func TestQuery_ProviderDiesMidResult(t *testing.T) {
	sh, server := notesShell(t, manyRows)
	out, wait := sh.piped("query", "notes/many", "--format", "json")
	_, err := out.Read(make([]byte, 1))
	require.NoError(t, err)
	server.Kill()
	rest, err := io.ReadAll(out)
	require.NoError(t, err)
	stderr, status := wait()
	assert.Equal(t, 5, status)
	assert.Contains(t, stderr, "cut short")
	assert.True(t, strings.HasSuffix(string(rest), "},\n"), "the array stays open")
}

func TestQuery_Follow(t *testing.T) {
	sh, _ := notesShell(t, "")
	follower := sh.start("Rent", "query", notesURI, "--projection", "title", "--where", "done", "--follow")
	assert.Equal(t, []string{`{"title":"Rent"}`, ""}, []string{follower.Line(), follower.Line()})
	sh.ok("update", notesURI+"/2", "--bind", "title:s:Paid")
	assert.Equal(t, []string{`{"title":"Paid"}`, ""}, []string{follower.Line(), follower.Line()})
	follower.Signal(syscall.SIGINT)
	assert.NoError(t, follower.Wait())
	assert.Empty(t, follower.Stderr())
}

func TestWatch(t *testing.T) {
	sh, server := notesShell(t, "")
	text := sh.start("watching", "watch", "content://notes")
	objects := sh.start("watching", "watch", notesURI+"/1", "--format", "jsonl")
	exact := sh.start("watching", "watch", notesURI, "--exact")
	mistyped := sh.start("watching", "watch", "notes/ntoes")
	assert.Contains(t, mistyped.Stderr(), `did you mean "notes"?`)
	assert.NotContains(t, exact.Stderr(), "did you mean")

	sh.ok("insert", notesURI, "--bind", "title:s:Eggs")
	assert.Equal(t, "inserted content://notes/notes/4", text.Line())
	sh.ok("delete", notesURI+"/1")
	assert.Equal(t, "deleted content://notes/notes/1", text.Line())
	assert.Equal(t, `{"kinds":["deleted"],"uris":["content://notes/notes/1"]}`, objects.Line())

	server.Kill()
	sh.serve("notes.db")
	assert.Equal(t, "missed content://notes", text.Line())
	assert.Equal(t, "missed content://notes/notes", exact.Line())
	for _, watcher := range []*testenv.Process{text, objects, exact, mistyped} {
		watcher.Signal(syscall.SIGTERM)
		assert.NoError(t, watcher.Wait())
	}
}

func TestSQL(t *testing.T) {
	sh, _ := notesShell(t, "CREATE TABLE people(uid, name); INSERT INTO people VALUES (1001, 'Zoë');")
	sh.prints(`{"title":"Bike","name":"Zoë"}`, "sql", "notes", "SELECT title, name FROM notes JOIN people ON uid = owner")
	sh.prints("2", "sql", "content://notes", "UPDATE notes SET done = 1 WHERE owner = ?", "--arg", "1000")
	sh.withInput("\uFEFFDELETE FROM notes\r\nWHERE NOT done RETURNING title;\r\n").prints(`{"title":"Bike"}`, "sql", "notes", "-")
	sh.fails(4, "", "sql", "notes", "DROP TABLE notes")
	sh.fails(2, "missing STATEMENT", "sql", "notes")
	sh.prints(`{"n":2}`, "sql", "notes", "SELECT count(*) AS n FROM notes")
}

func TestSchema(t *testing.T) {
	sh, _ := notesShell(t, `CREATE TABLE "odd one"(a TEXT NOT NULL DEFAULT 'x', b AS (a || a), PRIMARY KEY(a));
		CREATE TABLE gone(x); CREATE VIEW broken AS SELECT x FROM gone; DROP TABLE gone;`)
	const odd = "odd one,a,TEXT,1,'x',1,0\nodd one,b,\"\",0,,0,1"
	sh.prints("table,name,type,notnull,default,key,generated\n"+odd, "schema", "notes/odd%20one", "--format", "csv")

	stdout, stderr, status := sh.run("schema", "notes", "--format", "csv")
	assert.Zero(t, status)
	assert.Contains(t, stdout, odd)
	assert.Contains(t, stdout, "notes,done,INTEGER,0,0,0,0")
	assert.Contains(t, stderr, `left out "broken"`)
}

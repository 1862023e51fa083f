package main

import (
	"net"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func (sh shell) readFile(name string) []byte {
	data, err := os.ReadFile(sh.path(name))
	require.NoError(sh.t, err)
	return data
}

func (sh shell) resolver() *content.Resolver {
	r, err := content.NewResolver(content.WithDir(sh.path("run")))
	require.NoError(sh.t, err)
	sh.t.Cleanup(func() { r.Close() })
	return r
}

func TestServe_SwitchesToWALAndCleansUp(t *testing.T) {
	sh, server := notesShell(t, "")
	assert.Contains(t, server.Stderr(), "switched the file to WAL")
	sh.ok("insert", notesURI, "--bind", "title:s:Eggs")
	server.Signal(syscall.SIGTERM)
	require.NoError(t, server.Wait())
	assert.Empty(t, server.Stdout())

	assert.EqualValues(t, 2, sh.readFile("notes.db")[18], "the header's mark of WAL")
	assert.NoFileExists(t, sh.path("notes.db-wal"))
	left, err := os.ReadDir(sh.path("run"))
	require.NoError(t, err)
	assert.Empty(t, left)
}

func TestServe_SIGTERMFinishesACallInFlight(t *testing.T) {
	sh, server := notesShell(t, manyRows, "--stop-time", "5m")
	r := sh.resolver()
	statements := func() int64 {
		status, err := r.Status(t.Context(), "content://notes")
		require.NoError(t, err)
		return status.Counters["statements"]
	}
	before := statements()
	slow := testenv.Start(t, sh.command("sql", "notes", "SELECT count(*) AS n FROM (SELECT i FROM many LIMIT 3000000)"))
	testenv.Eventually(t, "the statement runs", func() bool { return statements() > before })
	server.Signal(syscall.SIGTERM)
	assert.Equal(t, `{"n":3000000}`, slow.Line())
	assert.NoError(t, server.Wait())
}

func TestServe_ReadOnlyNeverChangesTheFile(t *testing.T) {
	sh := newShell(t)
	sh.exec("my.notes.db", notesSchema)
	before := sh.readFile("my.notes.db")
	server := sh.serve("my.notes.db", "--read-only")
	assert.NotContains(t, server.Stderr(), "WAL")
	assert.Contains(t, sh.ok("query", "content://my.notes/notes"), "Milk")
	sh.fails(4, "read-only", "delete", "content://my.notes/notes")
	server.Signal(syscall.SIGINT)
	require.NoError(t, server.Wait())
	assert.Equal(t, before, sh.readFile("my.notes.db"))
}

func TestServe_MistakesGetOneLine(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.fails(3, "missing.db", "serve", "missing.db")
	assert.NoFileExists(t, sh.path("missing.db"))
	sh.writeFile("letter.txt", strings.Repeat("Dear reader,\n", 100))
	sh.fails(10, "not a SQLite database", "serve", "letter.txt")
	sh.fails(6, "already", "serve", "notes.db")

	sh.writeFile("policy.toml", "raed = ['*']\n")
	sh.fails(2, "policy.toml:1", "serve", "notes.db", "--authority", "b", "--policy", "policy.toml")
	sh.fails(2, "--policy is empty", "serve", "notes.db", "--authority", "b", "--policy", "", "--allow-read", "*")
	sh.fails(2, "no-such-user", "serve", "notes.db", "--authority", "b", "--allow-read", "no-such-user")
	sh.fails(2, "above zero", "serve", "notes.db", "--max-cursors", "0")
	sh.fails(2, "such as 4096", "serve", "notes.db", "--max-spool-bytes", "1TB")
	sh.fails(2, "such as 500ms", "serve", "notes.db", "--tx-time", "10")
	assert.Contains(t, sh.ok("query", notesURI), "Milk", "the first provider is undisturbed")
}

func TestServe_LimitsTakeEffect(t *testing.T) {
	sh, _ := notesShell(t, manyRows, "--max-cursors", "1", "--max-value-bytes", "64KiB", "--query-time", "2s")
	sh.withInput(`{"title":"`+strings.Repeat("x", 1<<20)+`"}`).fails(7, "MaxValueBytes", "insert", notesURI)
	sh.fails(7, "", "sql", "notes", "SELECT count(*) FROM many a, many b")

	r := sh.resolver()
	c, err := r.Query(t.Context(), "content://notes/many", content.Query{})
	require.NoError(t, err)
	defer c.Close()
	_, err = r.Query(t.Context(), "content://notes/many", content.Query{})
	assert.ErrorIs(t, err, errcode.Limit)
}

func TestServe_TellsSystemdAndExitsWhenIdle(t *testing.T) {
	sh := newShell(t)
	sh.exec("notes.db", notesSchema)
	systemd, err := net.ListenPacket("unixgram", sh.path("notify"))
	require.NoError(t, err)
	defer systemd.Close()
	sh.env = []string{"NOTIFY_SOCKET=" + sh.path("notify")}
	require.NoError(t, sh.start("serving", "serve", "notes.db", "--idle-time", "50ms", "--no-sync").Wait())

	require.NoError(t, systemd.SetReadDeadline(time.Now().Add(time.Minute)))
	message := make([]byte, 64)
	n, _, err := systemd.ReadFrom(message)
	require.NoError(t, err)
	assert.Contains(t, string(message[:n]), "READY=1")
}

func TestServe_OtherUsers(t *testing.T) {
	testenv.NeedRoot(t)
	sh := newShell(t)
	sh.exec("notes.db", notesSchema)
	sh.writeFile("policy.toml", "[[rule]]\npath = 'notes'\nread = ['1001']\nfilter = 'owner = :uid'\nhide_columns = ['body']\nexempt = ['4001', '4002']\n")
	sh.serve("notes.db", "--policy", "policy.toml", "--allow-read", "4001", "--allow-write", "4002")

	sh.as(1001).prints(`{"_id":3,"title":"Bike","owner":1001,"done":0}`, "query", notesURI)
	_, stderr, _ := sh.as(1001).run("query", notesURI, "--sort", "bdoy")
	assert.NotContains(t, stderr, "body", "a suggestion gives no hidden name away")

	assert.Contains(t, sh.as(4001).ok("query", notesURI), "two litres")
	sh.as(4001).fails(4, "denied", "delete", notesURI)
	sh.as(4001).fails(4, "", "status", "notes")
	sh.as(4002).withInput(`{"TITLE":"Eggs"}`).prints("1", "insert", notesURI)
	sh.as(4002).fails(4, "denied", "query", notesURI)
	sh.as(4003).fails(4, "denied", "query", notesURI)
}

func TestGrant_ListPersistRevoke(t *testing.T) {
	sh, server := notesShell(t, "", "--grants", "notes.grants")
	sh.prints("", "grant", notesURI+"/1", "4001", "--expires", "1h")
	sh.prints("", "grant", notesURI, "4002", "--read", "--write", "--prefix", "--persist", "--expires", "2999-01-31T18:00:00+01:00")
	const kept = `{"uri":"content://notes/notes","user":"4002","rights":"read and write","prefix":1,"persist":1,"expires":"2999-01-31T17:00:00Z"}`
	assert.Contains(t, sh.ok("grant", "notes", "--list"), kept+"\n"+`{"uri":"content://notes/notes/1","user":"4001","rights":"read","prefix":0`)

	server.Kill()
	sh.serve("notes.db", "--grants", "notes.grants")
	sh.prints(kept, "grant", "notes", "--list")
	sh.prints("1", "revoke", notesURI, "4002", "--write")
	sh.prints(strings.Replace(kept, "read and write", "read", 1), "grant", "notes", "--list")
	sh.prints("1", "revoke", "notes", "--all")
	sh.prints("", "grant", "notes", "--list")

	sh.fails(2, "USER or --list", "grant", notesURI)
	sh.fails(2, "USER or --all", "revoke", notesURI, "")
	sh.fails(2, "such as 90m", "grant", notesURI, "4001", "--expires", "soon")
}

func TestGrant_OpensOneRowToAnotherUser(t *testing.T) {
	testenv.NeedRoot(t)
	sh, _ := notesShell(t, "")
	sh.ok("grant", notesURI+"/1", "4001")
	assert.Contains(t, sh.as(4001).ok("query", notesURI+"/1"), "Milk")
	sh.as(4001).fails(4, "denied", "query", notesURI+"/2")
	sh.prints("1", "revoke", notesURI+"/1", "4001")
	sh.as(4001).fails(4, "denied", "query", notesURI+"/1")
}

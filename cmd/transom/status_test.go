package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestList_RunningAndDeclared(t *testing.T) {
	sh := newShell(t)
	sh.prints("", "list")
	sh.exec("notes.db", notesSchema)
	sh.serve("notes.db", "--authority", "my notes")
	require.NoError(t, os.Mkdir(sh.path("manifests"), 0o755))
	sh.writeFile("manifests/later.toml", "authority = 'later'\ndatabase = '../notes.db'\n")
	testenv.Start(t, sh.command("broker", "--manifests", "manifests"))
	testenv.Eventually(t, "the broker answers", func() bool { return strings.Contains(sh.ok("list"), "later") })
	audit.AllAtEnd(t, sh.path("run"))

	const listed = "authority,state,declared,uri\nlater,%s,1,content://later\nmy notes,running,0,content://my%%20notes"
	sh.prints(fmt.Sprintf(listed, "stopped"), "list", "--format", "csv")
	sh.fails(3, "running", "status", "later")
	sh.ok("query", "later")
	sh.prints(fmt.Sprintf(listed, "running"), "list", "--format", "csv")
	sh.prints("", "list", "--dir", "manifests")
}

func TestStatus(t *testing.T) {
	sh, server := notesShell(t, manyRows)
	watcher := sh.start("watching", "watch", notesURI)
	c, err := sh.resolver().Query(t.Context(), "content://notes/many", content.Query{})
	require.NoError(t, err)
	defer c.Close()
	for range 50_000 { // a scan, so that it gets windows
		require.True(t, c.Next())
	}

	status := sh.ok("status", "notes", "--format", "csv")
	assert.Len(t, strings.Split(status, "\n"), 4, "a header, the provider and two clients")
	assert.Regexp(t, fmt.Sprintf(`provider,%d,,1,[1-9]\d+,1,0,1`, server.PID()), status)
	assert.Contains(t, status, fmt.Sprintf("client,%d,%d,0,0,1,0,0", watcher.PID(), os.Geteuid()))
	assert.Contains(t, sh.ok("status", "notes", "--counters"), `{"name":"statements","value":`)
}

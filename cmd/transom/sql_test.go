package main

import (
	"context"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// neverAnswers holds each statement until its channel is closed.
type neverAnswers struct {
	echo
	until <-chan struct{}
}

func (p neverAnswers) QuerySQL(context.Context, content.URI, string, []any) (cursor.Source, error) {
	<-p.until
	return nil, errcode.Canceled
}

func TestSQL_OnlyAWriteThatTimesOutIsInDoubt(t *testing.T) {
	sh := newShell(t)
	host, err := content.NewHost(content.HostOptions{Dir: sh.path("run")})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, host.Close()) })
	require.NoError(t, host.Publish(t.Context(), content.Publication{Authorities: []string{"slow"}, Provider: neverAnswers{until: t.Context().Done()}}))

	for _, read := range []string{
		"WITH n AS (SELECT 1) SELECT * FROM n", "/* sqlc */ -- name: Count :one\nSELECT 1;", "VALUES (1)",
		"EXPLAIN DELETE FROM notes", "PRAGMA table_info(notes)",
	} {
		sh.fails(7, "gave up after 200ms", "sql", "slow", read, "--timeout", "200ms")
	}
	sh.fails(8, "may or may not have happened", "sql", "slow", "WITH n AS (SELECT 1) INSERT INTO notes SELECT * FROM n", "--timeout", "2s")
}

func TestSQL_RunsAScript(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.withInput(`BEGIN;
		UPDATE notes SET body = 'a; b' WHERE _id = ?; -- one; row
		SAVEPOINT s; DELETE FROM notes; ROLLBACK TO s;
		COMMIT;
		SELECT body FROM notes WHERE _id = ?;
	`).prints("1\n3\n"+`{"body":"a; b"}`, "sql", "notes", "-", "--arg", "2", "--arg", "2")

	for _, c := range []struct {
		script, message string
		status          int
	}{
		{"BEGIN; DELETE FROM notes;\n\n-- next\nSELECT * FROM note; COMMIT;", "statement 3 (line 4): ", 3},
		{"BEGIN; DELETE FROM notes;", "ends inside a transaction, which was rolled back", 2},
		{"SAVEPOINT s; DELETE FROM notes; SELECT 'open;\nRELEASE s;", "statement 3 (line 1): ", 2},
	} {
		stdout, stderr, status := sh.withInput(c.script).run("sql", "notes", "-")
		assert.Equal(t, "3\n", stdout)
		assert.Contains(t, stderr, c.message)
		assert.Equal(t, c.status, status)
		sh.prints(`{"n":3}`, "sql", "notes", "SELECT count(*) AS n FROM notes")
	}
	sh.withInput("-- nothing\n").fails(2, "empty", "sql", "notes", "-")
}

func TestSQL_AScriptCutShortByAClosedPipeIsAFailure(t *testing.T) {
	sh, _ := notesShell(t, "")
	for script, want := range map[string]int{"SELECT 1": 0, "SELECT 1; DELETE FROM notes": 10} {
		r, w, err := os.Pipe()
		require.NoError(t, err)
		require.NoError(t, r.Close())
		cmd := sh.command("sql", "notes", script)
		cmd.Stdout = w
		assert.Equal(t, want, statusOf(t, cmd.Run()), script)
		require.NoError(t, w.Close())
	}
}

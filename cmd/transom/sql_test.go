package main

import (
	"context"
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

//go:build sqlite_fts5

package sqlite_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

const library = `
	CREATE VIRTUAL TABLE mail USING fts5(body, owner UNINDEXED);
	INSERT INTO mail VALUES ('red fox', 1001), ('red red hen', 1002);
	CREATE VIRTUAL TABLE words USING fts5vocab(mail, row);
	CREATE VIRTUAL TABLE plans USING fts5(name, body);
	INSERT INTO plans VALUES ('first', 'leave at dawn');
	CREATE VIRTUAL TABLE copies USING fts5(name, content = 'plans');`

func TestFTS5(t *testing.T) {
	readsAsSQLite(t, makeFile(t, library))

	o := hostHere(t, newProvider(t, library), content.Policy{Read: []string{"*"}, Rules: []content.Rule{
		{Path: "mail", Filter: "owner = :uid"}, {Path: "plans", HideColumns: []string{"body"}},
	}})
	search := content.Query{Projection: []string{"highlight(mail, 0, '[', ']')"}, Selection: "mail MATCH ?", Args: []any{"red"}}
	ranked := search
	ranked.SortOrder = "rank"
	assert.Equal(t, "[red] [red] hen; [red] fox", o.rows("/mail", ranked))
	assert.Equal(t, "/mail/3", o.insert("/mail", content.Values{"body": "owl"}))

	g := o.guest(alice)
	g.gets("mail; plans", request{Query: only("name")})
	g.gets("[red] fox", request{Path: "/mail", Query: search})
	g.fails(errcode.NotFound, request{Path: "/mail", Query: ranked})
	g.fails(errcode.NotFound, request{Path: "/plans", Query: where("plans = 'dawn'")})
	g.fails(errcode.Denied, request{Path: "/plans", Query: where("name MATCH 'dawn'")})
}

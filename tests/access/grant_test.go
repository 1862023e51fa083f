package access

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func TestGrantAndRevokeTakeEffectAtTheNextCall(t *testing.T) {
	s := newSite(t).serve()
	c, row := s.client(ann), query("/items/1", "name")
	c.refused(row, errcode.Denied)

	s.transom(owner, "grant", shop+"/ITEMS/01/", ann.String())
	require.Equal(t, "nut", c.do(row))
	for _, call := range []request{query("/items"), query("/items/2"), query("/items/10"), write("delete", "/items/1", nil)} {
		c.refused(call, errcode.Denied)
	}
	s.transom(owner, "grant", shop+"/items", ann.String(), "--write", "--prefix")
	require.Equal(t, "1", c.do(write("delete", "/items/2", nil)))
	c.refused(query("/items/3"), errcode.Denied)

	require.Equal(t, "1", s.transom(owner, "revoke", shop+"/items", ann.String(), "--read"))
	c.refused(row, errcode.Denied)
	require.Equal(t, "1", s.transom(root, "revoke", shop, "--all"))
	c.refused(write("delete", "/items/3", nil), errcode.Denied)
}

func TestRevokeEndsCachedStatementsAndOpenCursors(t *testing.T) {
	s := newSite(t, `INSERT INTO items(name)
		WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n LIMIT 20000) SELECT hex(zeroblob(100)) FROM n`)
	s.servePolicy("rule = [{path = 'staff', read = ['*']}]")
	s.transom(owner, "grant", shop+"/items", ann.String())
	c, statement := s.client(ann), request{Op: "sql", Text: "SELECT min(_id) FROM items"}
	require.Equal(t, "1", c.do(statement))
	c.do(request{Op: "begin scan", Path: "/items"})

	s.transom(owner, "revoke", shop, ann.String())
	c.refused(request{Op: "end scan"}, errcode.Denied)
	c.refused(statement, errcode.Denied, errcode.NotFound)
}

func TestRevokeSilencesAnObserver(t *testing.T) {
	s := newSite(t).servePolicy("rule = [{path = 'staff', read = ['*']}]")
	s.transom(owner, "grant", shop+"/items", ann.String(), "--prefix")
	c, writer := s.client(ann), s.client(owner)
	c.do(request{Op: "observe"})
	writer.do(write("delete", "/items/1", nil))
	require.Equal(t, "[]", c.do(request{Op: "notices", Path: "/items/1"}))

	s.transom(owner, "revoke", shop, ann.String())
	writer.do(write("delete", "/items/2", nil))
	writer.do(write("delete", "/staff/1", nil))
	require.Equal(t, "[]", c.do(request{Op: "notices", Path: "/staff/1"}))
}

func TestGrantExpires(t *testing.T) {
	s := newSite(t).serve()
	c, row := s.client(ann), query("/items/1", "name")
	s.transom(owner, "grant", shop+"/items/1", ann.String(), "--expires", "1h")
	require.Equal(t, "nut", c.do(row))
	// On a slow machine so short a grant may be over before it is made.
	testenv.Eventually(t, "the grant is shortened", func() bool {
		return s.command(owner, "grant", shop+"/items/1", ann.String(), "--expires", "500ms").Run() == nil
	})
	testenv.Eventually(t, "the grant expires", func() bool { return c.try(row).Code == errcode.Denied })
}

func TestGrantsArePassedOnWithoutWidening(t *testing.T) {
	s := newSite(t).serve()
	s.transom(owner, "grant", shop+"/items", ann.String(), "--prefix", "--expires", "1h")
	s.fails(ann, "permission denied", "grant", shop+"/items/1", ben.String())
	s.fails(ann, "permission denied", "grant", shop+"/items/1", ben.String(), "--write", "--expires", "30m")
	s.fails(ann, "permission denied", "grant", shop+"/staff", ann.String(), "--expires", "30m")
	s.transom(ann, "grant", shop+"/items/1", ben.String(), "--expires", "30m")
	c := s.client(ben)
	require.Equal(t, "nut", c.do(query("/items/1", "name")))
	require.Equal(t, "0", s.transom(ben, "revoke", shop, ann.String()))
	require.NotContains(t, s.transom(ben, "grant", shop, "--list"), ann.String())

	s.transom(owner, "revoke", shop, ann.String())
	c.refused(query("/items/1"), errcode.Denied)
}

func TestRestrictionsBindGrantees(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t))
	s.transom(owner, "grant", shop, ann.String(), "--prefix", "--read", "--write")
	s.transom(ann, "grant", shop+"/leak", ann.String())
	c := s.client(ann)
	require.Equal(t, "1,Zed", c.do(query("/staff/1")))
	require.Equal(t, "2", c.do(query("/notes", "count(*)")))
	c.refused(query("/leak"), errcode.NotFound)
	c.refused(write("update", "/secrets", content.Values{"word": "x"}), errcode.NotFound)
}

func TestKeptGrantsSurviveACrash(t *testing.T) {
	s := newSite(t).serve()
	s.fails(owner, "no grants file", "grant", shop+"/items", ann.String(), "--persist")
	s.serve("--grants", "grants")
	s.transom(owner, "grant", shop+"/items/1", ann.String(), "--persist")
	s.transom(owner, "grant", shop+"/items/1", ben.String())

	s.serve("--grants", "grants")
	require.Equal(t, "nut", s.client(ann).do(query("/items/1", "name")))
	s.client(ben).refused(query("/items/1"), errcode.Denied)
	s.transom(owner, "revoke", shop, ann.String())

	s.serve("--grants", "grants")
	s.client(ann).refused(query("/items/1"), errcode.Denied)

	s.provider.Kill()
	require.NoError(t, os.Chown(filepath.Join(s.home, "grants"), stranger.uid, stranger.gid))
	s.fails(owner, "belongs to uid 61004", "serve", "shop.db", "--grants", "grants")
	s.fails(owner, "version 3", "serve", "shop.db", "--grants", s.write("grants", `{"version": 3}`))
	s.fails(owner, "damaged", "serve", "shop.db", "--grants", s.write("grants", `{"version": 1, "gra`))
}

package access

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func readingCalls(path string) (calls []request) {
	for _, op := range []string{"query", "assert", "type", "open", "stream", "stream types", "canonicalize", "uncanonicalize", "refresh", "observe", "pass on"} {
		calls = append(calls, request{Op: op, Path: path, Text: "r"})
	}
	return append(calls, query(path+"?schema"), request{Op: "sql", Text: "SELECT * FROM " + strings.Trim(path, "/")})
}

func writingCalls(path string) (calls []request) {
	for _, op := range []string{"insert", "update", "bulk", "delete", "batch", "call", "open", "notify"} {
		calls = append(calls, request{Op: op, Path: path, Values: content.Values{"name": "x"}, Text: "w"})
	}
	return append(calls, request{Op: "sql", Text: "DELETE FROM " + strings.Trim(path, "/")})
}

func everyCall(path string) []request { return append(readingCalls(path), writingCalls(path)...) }

func TestClosedByDefault(t *testing.T) {
	s := newSite(t).serve()
	// Sharing the owner's group counts for nothing.
	c := s.client(user{uid: stranger.uid, gid: owner.gid, groups: []int{0}})
	for _, call := range append(everyCall("/items"), query(""), request{Op: "status"}) {
		c.refused(call, errcode.Denied)
	}
	c.refused(request{Op: "open directly", Text: filepath.Join(s.home, "shop.db")}, errcode.Denied)
	s.fails(stranger, "permission denied", "query", shop+"/items")
	for _, u := range []user{owner, root} {
		require.Equal(t, "swordfish", s.client(u).do(query("/secrets", "word")))
	}
}

func TestReadingAndWritingAreOpenedSeparately(t *testing.T) {
	s := newSite(t).serve("--allow-read", ann.String(), "--allow-read", "@62100", "--allow-write", stranger.String())
	for _, u := range []user{ann, ben, cat} {
		reader := s.client(u)
		require.Equal(t, "nut", reader.do(query("/items/1", "name")))
		for _, call := range append(writingCalls("/items"), request{Op: "status"}) {
			reader.refused(call, errcode.Denied)
		}
	}
	writer := s.client(stranger)
	for _, call := range readingCalls("/items") {
		writer.refused(call, errcode.Denied)
	}
	// Each of these would answer a question about the rows.
	writer.refused(write("delete", "/items", nil).where("name = 'nut'"), errcode.Denied)
	writer.refused(request{Op: "sql", Text: "DELETE FROM items RETURNING name"}, errcode.Denied)
	require.Equal(t, shop+"/items/4", writer.do(write("insert", "/items", content.Values{"name": "cog"})))
	require.Equal(t, "nut;bolt;select;cog", s.client(root).do(query("/items", "name")))
}

func TestUsersCanBeNamed(t *testing.T) {
	s := newSite(t)
	nobody := namedUser(t, "nobody")
	s.serve("--allow-read", "nobody")
	require.Equal(t, "nut", s.client(nobody).do(query("/items/1", "name")))
	s.client(ann).refused(query("/items/1"), errcode.Denied)
}

func TestEveryCallIsCheckedAgainstItsPath(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t))
	c := s.client(ann)
	for _, call := range everyCall("/items") {
		if call.Op == "sql" {
			c.refused(call, errcode.Denied, errcode.NotFound)
		} else {
			c.refused(call, errcode.Denied)
		}
	}
	require.Equal(t, "Milk;Rent", c.do(query("/notes", "title")), "the refused batch did nothing")
	require.Equal(t, "notes", c.do(query("", "name")))
	require.Equal(t, "items;notes;pages;staff", s.client(ben).do(query("", "name")))
}

func TestSpellingGetsRoundNoRule(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t))
	narrow, wide := s.client(ann), s.client(ben)
	spellings := func(name string) []string {
		return []string{
			"/" + strings.ToUpper(name), "/" + name + "/", "//" + name + "//", "/" + name + "?x=/notes",
			fmt.Sprintf("/%%%02x%s", name[0], name[1:]), fmt.Sprintf("/%%%02X%s", name[0]-'a'+'A', name[1:]),
		}
	}
	for _, path := range spellings("notes") {
		require.Equal(t, "Milk;Rent", narrow.do(query(path, "title")), path)
	}
	for _, path := range spellings("staff") {
		require.Equal(t, "1,Zed;2,Amy", wide.do(query(path)), path)
		narrow.refused(query(path), errcode.Denied)
	}
	for _, path := range append(spellings("secrets"), "/main.secrets", "/%22secrets%22", "/secrets%00", "/secrets%20", "/%2573ecrets",
		"/notes%2F..%2Fsecrets", "/sqlite_master", "/sqlite_schema", "/pragma_table_list", "/pages_content") {
		wide.refused(query(path), errcode.NotFound, errcode.Invalid)
	}
	narrow.refused(query("/notes/../items"), errcode.Invalid, errcode.NotFound)
}

func TestHiddenTableAnswersAsAMissingOne(t *testing.T) {
	s := newSite(t).servePolicy("write = [61003]\n" + samplePolicy(t))
	for _, c := range []*client{s.client(ann), s.client(ben), s.client(cat)} {
		for _, name := range []string{"secrets", "SECRETS", "leak", "Leak", "pages_content"} {
			for _, tail := range []string{"", "/01"} {
				missing := everyCall("/nowhere" + tail)
				for i, call := range everyCall("/" + name + tail) {
					got := c.try(call)
					got.Message = strings.ReplaceAll(got.Message, name, "nowhere")
					got.Out = strings.ReplaceAll(got.Out, name, "nowhere")
					require.Equal(t, c.try(missing[i]), got, "%+v", call)
				}
			}
		}
	}
	require.Equal(t, "swordfish", s.client(owner).do(query("/leak")))
}

func TestNoticesTellOnlyOfWhatCanBeQueried(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t) + "[[rule]]\npath = 'items/1'\nread = ['*']")
	want := map[*client]string{s.client(ann): "[/notes]", s.client(cat): "[/staff /notes/3]"}
	for c := range want {
		c.do(request{Op: "observe"})
	}
	writer := s.client(owner)
	writer.do(write("update", "/secrets/1", content.Values{"word": "x"}))
	writer.do(write("update", "/staff/1", content.Values{"salary": 1}))
	writer.do(write("delete", "/notes/3", nil))
	writer.do(write("update", "/items/1", content.Values{"name": "last"}))
	for c, paths := range want {
		require.Equal(t, paths, c.do(request{Op: "notices", Path: "/items/1"}))
	}
}

func TestWatchingARowOutsideTheFilterTellsNothingOfIt(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t))
	c := s.client(ann)
	c.do(request{Op: "observe", Path: "/notes/3"})
	// It is woken by another row too, so a notice says nothing about this one.
	s.client(owner).do(write("update", "/notes/1", content.Values{"title": "x"}))
	require.Equal(t, "[]", c.do(request{Op: "notices", Path: "/notes/3"}))
}

func TestFilesFollowThePolicy(t *testing.T) {
	s := newSite(t)
	s.write("report", "figures")
	s.write("private", "diary")
	s.servePolicy(`read = [61001]
		write = [61002]
		rule = [{path = "files/private", hidden = true}]`, "--files", ".", "--grants", "grants")
	reader, writer := s.client(ann), s.client(ben)
	open := func(name, mode string) request { return request{Op: "open", Path: "/files/" + name, Text: mode} }
	require.Equal(t, "figures", reader.do(open("report", "r")))
	reader.refused(open("private", "r"), errcode.NotFound)
	for _, mode := range []string{"w", "wt", "wa", "rw", "rwt"} {
		reader.refused(open("report", mode), errcode.Denied)
	}
	writer.refused(open("report", "rw"), errcode.Denied)
	require.Equal(t, " (writable)", writer.do(open("report", "wa")))
	require.Equal(t, "figures!", reader.do(open("report", "r")))
	for _, name := range []string{"shop.db", "shop.db-wal", "shop.db-shm", "shop.db-journal", "grants", "policy.toml", "../home/shop.db", "..%2Fhome%2Fshop.db"} {
		reader.refused(open(name, "r"), errcode.Denied, errcode.Invalid)
		writer.refused(open(name, "wt"), errcode.Denied, errcode.Invalid)
	}
	s.servePolicy("read = [61001]\nrule = [{path = 'files', hidden = true}]", "--files", ".")
	s.client(ann).refused(open("report", "r"), errcode.NotFound)
}

func TestMistakesStopTheProviderStarting(t *testing.T) {
	s, good := newSite(t), samplePolicy(t)
	for _, c := range []struct{ old, typo, want string }{
		{"hidden =", "hiden =", `policy.toml:16: unknown key "hiden"`},
		{`"secrets"`, `"secret"`, `"secret"`},
		{`"salary"`, `"wage"`, `"wage"`},
		{"owner =", "onwer =", "onwer"},
		{"owner =", `\"onwer\" =`, "onwer"},
		{":uid", ":user", ":user"},
		{":uid", ":uid) OR (1", "notes"},
		{"[61003]", `["no-such-user"]`, `no user "no-such-user"`},
		{"@62100", "@no-such-group", `no group "no-such-group"`},
		{`"secrets"`, `"secrets/1"`, "whole table"},
		{"hidden = true", "", "does nothing"},
	} {
		s.fails(owner, c.want, "serve", "shop.db", "--policy", s.write("policy.toml", strings.Replace(good, c.old, c.typo, 1)))
	}
	s.fails(owner, `no user "no-such-user"`, "serve", "shop.db", "--allow-read", "no-such-user")
	s.fails(owner, "absent.toml", "serve", "shop.db", "--policy", "absent.toml")
	require.NoFileExists(t, filepath.Join(s.run, "shop"))
}

func TestNameTakenOverInASharedDirectory(t *testing.T) {
	s := newSite(t)
	require.NoError(t, os.Chown(s.run, 0, 0))
	require.NoError(t, os.Chmod(s.run, 0o777|os.ModeSticky))
	data, err := os.ReadFile(filepath.Join(s.home, "shop.db"))
	require.NoError(t, err)
	decoy := filepath.Join(testenv.Dir(t), "shop.db")
	require.NoError(t, os.WriteFile(decoy, data, 0o644))
	require.NoError(t, os.Chmod(decoy, 0o644))
	squatter := testenv.Start(t, s.command(stranger, "serve", decoy, "--read-only", "--allow-read", "*"))
	squatter.Await("serving")

	for _, u := range []user{ann, owner, root} {
		require.Contains(t, s.client(u).refused(query("/items"), errcode.Denied), "served by uid 61004")
	}
	s.fails(ann, "served by uid 61004", "insert", "content://61000@shop/items", "--bind", "name:s:private")
	s.fails(ann, "served by uid 61004", "watch", shop)
	require.Contains(t, s.transom(ann, "query", "content://61004@shop/items/1"), "nut", "naming the user accepts it")
	s.fails(owner, "already being served", "serve", "shop.db")

	squatter.Signal(syscall.SIGTERM)
	require.NoError(t, squatter.Wait())
	s.serve("--allow-read", "*")
	require.Contains(t, s.transom(ann, "query", "content://61000@shop/items/1"), "nut")
}

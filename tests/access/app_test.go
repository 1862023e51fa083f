package access

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// appDir is an app's folder. The provider makes it.
func (s *site) appDir(name string) string { return filepath.Join(s.home, "apps", name) }

func (s *site) appFlag(name string) string { return "--app=" + name + "=" + s.appDir(name) }

// app starts a client as the provider's own user, in a sandbox that has only the app's folder.
func (s *site) app(name string, flags ...string) *client {
	cmd := testenv.As(testenv.Command(s.t, "client", testenv.SandboxDir), owner.uid, owner.gid)
	return &client{s.t, testenv.Start(s.t, testenv.Sandbox(s.t, cmd, s.appDir(name), flags...))}
}

// inApp starts the command in such a sandbox.
func (s *site) inApp(name string, args ...string) *testenv.Process {
	return testenv.Start(s.t, testenv.Sandbox(s.t, s.command(owner, args...), s.appDir(name), "--unshare-pid"))
}

const manyRows = `CREATE TABLE many AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 20000)
	SELECT i, printf('%200d', i) AS padding FROM n`

func TestApp_CannotReadOrEmptyAHiddenTable(t *testing.T) {
	s := newSite(t)
	s.servePolicy(`
		read = ["app:viewer"]
		write = ["app:viewer"]
		rule = [{path = "secrets", hidden = true}, {path = "staff", hide_columns = ["salary"]}]`, s.appFlag("viewer"))
	viewer := s.app("viewer", "--unshare-pid")
	require.Equal(t, "nut", viewer.do(query("/items/1", "name")))
	for _, req := range []request{
		query("/secrets"), query("/leak"), write("delete", "/secrets", nil), {Op: "batch", Path: "/secrets"},
		{Op: "sql", Text: "SELECT * FROM secrets"}, {Op: "sql", Text: "DELETE FROM secrets"}, query("/staff", "salary"),
		{Op: "open directly", Text: filepath.Join(s.home, "shop.db")},
	} {
		viewer.refused(req, errcode.NotFound, errcode.Invalid)
	}
	viewer.refused(request{Op: "status"}, errcode.Denied)
	require.Equal(t, "swordfish", s.client(owner).do(query("/secrets", "word")))
}

func TestApp_GainsNothingFromItsUser(t *testing.T) {
	s := newSite(t)
	require.NoError(t, os.MkdirAll(s.appDir("viewer"), 0o755))
	require.NoError(t, os.Chown(s.appDir("viewer"), owner.uid, owner.gid))
	require.NoError(t, os.Chmod(s.home, 0o711))
	s.serve(s.appFlag("viewer"), "--allow-read", "*", "--allow-read", ben.String(), "--allow-read", "@62100", "--allow-read", "app:other")
	s.provider.Await("the policy names an app that has no folder")
	s.transom(owner, "grant", shop+"/items", ben.String())
	for _, u := range []user{root, owner, ben} {
		s.fails(u, "app:viewer may not use", "query", shop+"/items", "--dir", s.appDir("viewer"))
	}
	s.provider.Await("refused a connection (authority shop, app viewer")
}

func TestApp_FiltersTellItFromItsUser(t *testing.T) {
	s := newSite(t, fmt.Sprintf("INSERT INTO notes VALUES (4, 'Mine', %s), (5, 'Root', 0), (6, 'Odd', -1), (7, 'Odder', 4294967295), (8, 'None', NULL)", owner))
	policy := `
		read = ["*", "app:*"]
		write = ["*", "app:*"]
		rule = [{path = "notes", filter = "owner = %s", exempt = ["app:backup"]}]`
	apps := []string{s.appFlag("one"), s.appFlag("two"), s.appFlag("backup")}
	s.servePolicy(fmt.Sprintf(policy, ":uid"), apps...)
	one := s.app("one")
	require.Empty(t, one.do(query("/notes")))
	require.Equal(t, "0", one.do(write("delete", "/notes", nil)))
	one.refused(write("insert", "/notes", content.Values{"title": "New", "owner": owner.uid}), errcode.Denied)
	one.refused(write("insert", "/notes", content.Values{"title": "New"}), errcode.Denied)
	one.process.Kill()

	s.servePolicy(fmt.Sprintf(policy, "coalesce(:app, :uid)"), apps...)
	one, two := s.app("one"), s.app("two")
	one.do(write("insert", "/notes", content.Values{"title": "First", "owner": "one"}))
	two.do(write("insert", "/notes", content.Values{"title": "Second", "owner": "two"}))
	two.refused(write("insert", "/notes", content.Values{"title": "Forged", "owner": "one"}), errcode.Denied)
	for c, want := range map[*client]string{one: "First", two: "Second", s.client(ben): "Bike"} {
		assert.Equal(t, want, c.do(query("/notes", "title")))
	}
	assert.Equal(t, "10", s.app("backup").do(query("/notes", "count(*)")))
	one.refused(request{Op: "pass on", Path: "/notes"}, errcode.Denied)
}

func TestApp_HoldsAndPassesOnGrants(t *testing.T) {
	s := newSite(t)
	flags := []string{s.appFlag("one"), s.appFlag("two"), "--grants", "grants"}
	s.serve(flags...)
	s.transom(owner, "grant", shop+"/items", "app:one", "--prefix", "--persist")
	s.transom(owner, "grant", shop+"/staff", ann.String())
	require.NoError(t, s.inApp("one", "grant", shop+"/items/1", "app:two", "--persist").Wait())
	listing := s.inApp("two", "grant", shop, "--list", "--format", "csv")
	require.NoError(t, listing.Wait())
	require.Equal(t, []string{"uri,user,rights,prefix,persist,expires", shop + "/items/1,app:two,read,0,1,"}, strings.Fields(listing.Stdout()))

	s.serve(flags...)
	two := s.app("two")
	require.Equal(t, "nut", two.do(query("/items/1", "name")))
	require.Contains(t, two.refused(query("/items/2"), errcode.Denied), "app:two may not read")
	require.Equal(t, "1", s.transom(owner, "revoke", shop, "app:one"))
	two.refused(query("/items/1"), errcode.Denied)
}

func TestApp_HasLimitsOfItsOwn(t *testing.T) {
	s := newSite(t, manyRows)
	s.serve(s.appFlag("one"), s.appFlag("two"), "--allow-read", "app:*", "--max-cursors", "1", "--max-connections", "2")
	scan := request{Op: "begin scan", Path: "/many"}
	s.app("one").do(scan)
	require.Contains(t, s.app("one").refused(scan, errcode.Limit), "Cursors")
	require.Contains(t, s.app("one").refused(scan, errcode.Limit), "Connections")
	s.app("two").do(scan)
	s.client(owner).do(scan)

	status := s.transom(root, "status", "shop", "--format", "csv")
	for _, holder := range []string{"app:one", "app:two", owner.String()} {
		assert.Contains(t, status, ","+holder+",1,")
	}
}

func TestApp_ListsScansAndObservesAcrossARestart(t *testing.T) {
	for name, sandbox := range map[string][]string{"shared pids": nil, "own pids": {"--unshare-all"}} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, manyRows)
			flags := []string{s.appFlag("viewer"), "--policy", s.write("policy.toml", `rule = [{path = "many", read = ["app:viewer"]}]`)}
			s.serve(flags...)
			for authority, more := range map[string][]string{"second": {s.appFlag("viewer")}, "unshared": nil} {
				testenv.Start(t, s.command(owner, append([]string{"serve", "shop.db", "--read-only", "--authority", authority}, more...)...)).Await("serving")
			}
			viewer := s.app("viewer", sandbox...)
			defer viewer.process.Kill()
			require.Equal(t, "[{second true false} {shop true false}]", viewer.do(request{Op: "list"}))
			require.Equal(t, 20000, strings.Count(viewer.do(query("/many")), ","))
			require.Regexp(t, `app:viewer,0,[1-9]`, s.transom(root, "status", "shop", "--format", "csv"), "it was given windows")

			viewer.do(request{Op: "observe"})
			writer := s.client(owner)
			writer.do(write("update", "/secrets/1", content.Values{"word": "changed"}))
			writer.do(write("delete", "/many/20000", nil))
			writer.process.Kill()
			require.Equal(t, "[]", viewer.do(request{Op: "notices", Path: "/many/20000"}))

			s.serve(flags...)
			require.Contains(t, viewer.do(request{Op: "next change"}), "true", "changes may have been missed")
			require.Equal(t, "7", viewer.do(query("/many/7", "i")))
		})
	}
}

// writeThrough does what a file's owner can do with a descriptor that only reads.
func writeThrough(f *content.File, err error) (string, error) {
	if err != nil {
		return "", err
	}
	if again, err := os.OpenFile(fmt.Sprint("/proc/self/fd/", f.OS().Fd()), os.O_WRONLY, 0); err == nil {
		_, _ = again.WriteString("defaced")
		again.Close()
	}
	_ = f.OS().Chmod(0o666)
	return contents(f, nil)
}

func TestApp_CannotWidenAFileThatItsUserOwns(t *testing.T) {
	s := newSite(t)
	require.NoError(t, os.Mkdir(filepath.Join(s.home, "files"), 0o755))
	path := s.write("files/note", "original")
	s.write("files/large", strings.Repeat("x", 2<<20))
	s.serve("--files", "files", "--max-window-bytes", "1MiB", s.appFlag("reader"), s.appFlag("writer"), s.appFlag("editor"),
		"--allow-read=app:reader", "--allow-write=app:writer", "--allow-read=app:editor", "--allow-write=app:editor")
	reader := s.app("reader", "--unshare-pid", "--proc", "/proc")
	require.Equal(t, "original", reader.do(request{Op: "write through", Path: "/files/note"}))
	info, err := os.Stat(path)
	require.NoError(t, err)
	require.Equal(t, os.FileMode(0o600), info.Mode())
	require.Contains(t, reader.refused(request{Op: "open", Path: "/files/large", Text: "r"}, errcode.Limit), "WindowBytes")

	s.app("writer").refused(request{Op: "open", Path: "/files/note", Text: "w"}, errcode.Denied)
	require.Equal(t, "original (writable)", s.app("editor").do(request{Op: "open", Path: "/files/note", Text: "rw"}))

	s.serve("--files", "files", "--read-only", s.appFlag("editor"), "--allow-read=app:editor", "--allow-write=app:editor")
	editor := s.app("editor", "--unshare-pid", "--proc", "/proc")
	require.Equal(t, "original!", editor.do(request{Op: "write through", Path: "/files/note"}), "the provider refuses what the policy allows")
}

// The broker is root, whom the sandbox's user namespace does not map.
func TestApp_HasItsProviderStartedByARootBroker(t *testing.T) {
	s := newSite(t)
	manifests := testenv.Dir(t)
	require.NoError(t, os.WriteFile(filepath.Join(manifests, "shop.toml"), fmt.Appendf(nil, `
		authority = "shop"
		database = "%s/shop.db"
		user = %s
		apps = { viewer = %q }
		access.read = ["app:viewer"]`, s.home, owner, s.appDir("viewer")), 0o644))
	testenv.Start(t, s.command(root, "broker", "--manifests", manifests)).Await("listening")
	t.Cleanup(func() { s.stopDeclared() })

	listing := s.inApp("viewer", "list", "--format", "csv")
	require.NoError(t, listing.Wait(), listing.Stderr())
	require.Contains(t, listing.Stdout(), "shop,stopped,1")
	viewer := s.app("viewer")
	require.Equal(t, "nut", viewer.do(query("/items/1", "name")))
	s.stopDeclared()
	require.Equal(t, "bolt", viewer.do(query("/items/2", "name")))
}

// stopDeclared kills the provider that a broker started, if it runs.
func (s *site) stopDeclared() {
	r, err := content.NewResolver(content.WithDir(s.run))
	require.NoError(s.t, err)
	defer r.Close()
	if status, err := r.Status(context.Background(), shop); err == nil {
		require.NoError(s.t, syscall.Kill(status.PID, syscall.SIGKILL))
	}
}

func TestApp_CannotStopItsProviderFromStarting(t *testing.T) {
	s := newSite(t)
	flags := []string{s.appFlag("one"), s.appFlag("two"), "--allow-read", "app:*"}
	s.serve(flags...)
	chmod := testenv.As(exec.Command(testenv.Need(t, "chmod"), "0", testenv.SandboxDir), owner.uid, owner.gid)
	require.NoError(t, testenv.Sandbox(t, chmod, s.appDir("one"), "--bind", s.appDir("one"), testenv.SandboxDir).Run())
	s.serve(flags...)
	s.provider.Await("cannot listen in an app's folder")
	require.Equal(t, "nut", s.app("two").do(query("/items/1", "name")))
}

func TestApp_MistakesAreNamed(t *testing.T) {
	s := newSite(t)
	for want, flags := range map[string][]string{
		"needs NAME=DIR":           {"--app", "viewer"},
		"twice":                    {"--app", "a=one", "--app", "a=two"},
		"cannot be an app's name":  {"--app", "1000=one"},
		"lies in that of the app":  {"--app", "a=one", "--app", "b=./one/"},
		"would give it shop.db":    {"--app", "a=."},
		"would give it " + s.run:   {"--app", "a=" + s.run},
		"would give it one/grants": {"--app", "a=one", "--grants", "one/grants"},
		"would give it spool":      {"--app", "a=spool", "--spool-dir", "spool"},
		"lies in that of --files":  {"--app", "a=files/a", "--files", "files"},
		"is not a folder":          {"--app", "a=" + s.write("plain", "")},
		`"a b" cannot be an app's`: {"--allow-read", "app:a b"},
	} {
		s.fails(owner, want, append([]string{"serve", "shop.db"}, flags...)...)
	}
}

package access

import (
	"database/sql"
	"os"
	"os/exec"
	osuser "os/user"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	_ "github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"client": playClient})
}

type user struct {
	uid, gid int
	groups   []int
}

func (u user) String() string { return strconv.Itoa(u.uid) }

// The users of testdata/policy.toml. The group 62100 is Ben's by a
// supplementary group and Cat's by her primary one.
var (
	root     = user{}
	owner    = user{uid: 61000, gid: 61000}
	ann      = user{uid: 61001, gid: 61001}
	ben      = user{uid: 61002, gid: 61002, groups: []int{62100}}
	cat      = user{uid: 61003, gid: 62100}
	stranger = user{uid: 61004, gid: 61004}
)

func namedUser(t *testing.T, name string) user {
	found, err := osuser.Lookup(name)
	if err != nil {
		testenv.Skip(t, "needs the user %q", name)
	}
	uid, err := strconv.Atoi(found.Uid)
	require.NoError(t, err)
	return user{uid: uid, gid: uid}
}

const shop = "content://shop"

const schema = `
CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT UNIQUE ON CONFLICT REPLACE, owner INTEGER);
INSERT INTO notes VALUES (1, 'Milk', 61001), (2, 'Rent', 61001), (3, 'Bike', 61002);
CREATE TABLE staff(_id INTEGER PRIMARY KEY, name TEXT, salary INTEGER);
INSERT INTO staff VALUES (1, 'Zed', 900), (2, 'Amy', 100);
CREATE TABLE secrets(_id INTEGER PRIMARY KEY, word TEXT);
INSERT INTO secrets VALUES (1, 'swordfish');
CREATE VIEW leak AS SELECT word FROM secrets;
CREATE TABLE items(_id INTEGER PRIMARY KEY, name TEXT, data);
INSERT INTO items VALUES (1, 'nut', '{"size": 8}'), (2, 'bolt', NULL), (3, 'select', NULL);
CREATE VIRTUAL TABLE pages USING fts4(body);
INSERT INTO pages VALUES ('green apples'), ('red pears');
`

// A site is a database in the owner's private folder, and a runtime directory that all can reach.
type site struct {
	t        *testing.T
	home     string
	run      string
	provider *testenv.Process
}

func newSite(t *testing.T, moreSQL ...string) *site {
	t.Helper()
	testenv.NeedRoot(t)
	top := testenv.Dir(t)
	s := &site{t: t, home: filepath.Join(top, "home"), run: filepath.Join(top, "run")}
	for dir, mode := range map[string]os.FileMode{s.home: 0o700, s.run: 0o755} {
		require.NoError(t, os.Mkdir(dir, mode))
		require.NoError(t, os.Chmod(dir, mode))
		require.NoError(t, os.Chown(dir, owner.uid, owner.gid))
	}
	db, err := sql.Open("sqlite3", s.write("shop.db", "")+"?_sync=off")
	require.NoError(t, err)
	defer db.Close()
	_, err = db.Exec(schema + strings.Join(moreSQL, ";"))
	require.NoError(t, err)
	return s
}

// write puts a file of the owner's in its folder.
func (s *site) write(name, text string) string {
	path := filepath.Join(s.home, name)
	require.NoError(s.t, os.WriteFile(path, []byte(text), 0o600))
	require.NoError(s.t, os.Chown(path, owner.uid, owner.gid))
	return path
}

// command returns the transom command as a user would run it. The owner runs it in its folder.
func (s *site) command(u user, args ...string) *exec.Cmd {
	cmd := exec.Command(testenv.Build(s.t, "./cmd/transom"), args...)
	cmd.Env, cmd.Dir = append(os.Environ(), "TRANSOM_DIR="+s.run), s.run
	if u.uid == owner.uid {
		cmd.Dir = s.home
	}
	return testenv.As(cmd, u.uid, u.gid, u.groups...)
}

// transom runs a command that must succeed, and returns what it printed.
func (s *site) transom(u user, args ...string) string {
	s.t.Helper()
	p := testenv.Start(s.t, s.command(u, args...))
	require.NoError(s.t, p.Wait(), "%q: %s", args, p.Stderr())
	return strings.TrimSpace(p.Stdout())
}

// fails runs a command that must fail with a message that holds want.
func (s *site) fails(u user, want string, args ...string) {
	s.t.Helper()
	p := testenv.Start(s.t, s.command(u, args...))
	require.Error(s.t, p.Wait(), "%q", args)
	require.Contains(s.t, p.Stderr(), want)
	require.Empty(s.t, p.Stdout())
}

// serve starts the provider, in place of any that is running.
func (s *site) serve(flags ...string) *site {
	s.t.Helper()
	if s.provider != nil {
		s.provider.Kill()
	}
	s.provider = testenv.Start(s.t, s.command(owner, append([]string{"serve", "shop.db", "--no-sync"}, flags...)...))
	s.provider.Await("serving")
	audit.AtEnd(s.t, s.provider, s.run, "content://"+owner.String()+"@shop")
	return s
}

func (s *site) servePolicy(policy string, flags ...string) *site {
	s.t.Helper()
	return s.serve(append(flags, "--policy", s.write("policy.toml", policy))...)
}

func samplePolicy(t *testing.T) string {
	text, err := os.ReadFile("testdata/policy.toml")
	require.NoError(t, err)
	return string(text)
}

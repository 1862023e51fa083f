package sqlite_test

import (
	"bufio"
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"serve": serveRole, "guest": guestRole})
}

const root = "content://db"

// plainDB opens a file with nothing of Transom in between.
func plainDB(t testing.TB, path string) *sql.DB {
	db, err := sql.Open("sqlite3", "file:"+path+"?_busy_timeout=30000&_sync=0")
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

// makeFile is where most tests begin, so it also has them checked for leaks.
func makeFile(t testing.TB, script string) string {
	testenv.NoLeaks(t)
	path := filepath.Join(t.TempDir(), "test.db")
	db := plainDB(t, path)
	_, err := db.Exec(script)
	require.NoError(t, err)
	require.NoError(t, db.Close())
	return path
}

func openFile(t testing.TB, path string) *sqlite.DB {
	db, err := sqlite.Open(t.Context(), path, sqlite.Options{})
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

func publish(ctx context.Context, dir string, p content.Provider, policy content.Policy) (*content.Host, error) {
	host, err := content.NewHost(content.HostOptions{Dir: dir})
	if err != nil {
		return nil, err
	}
	return host, host.Publish(ctx, content.Publication{Authorities: []string{"db"}, Provider: p, Policy: policy})
}

// serveRole serves a file until standard input ends.
func serveRole(args []string) error {
	ctx := context.Background()
	db, err := sqlite.Open(ctx, args[1], sqlite.Options{})
	if err != nil {
		return err
	}
	host, err := publish(ctx, args[0], sqlite.NewProvider(db, sqlite.ProviderOptions{}), content.Policy{})
	if err != nil {
		return err
	}
	defer host.Close()
	fmt.Println("ready")
	_, err = io.Copy(io.Discard, os.Stdin)
	return err
}

// An owner is a client with every right.
type owner struct {
	*content.Resolver
	t   *testing.T
	dir string
}

func newOwner(t *testing.T, dir string) owner {
	r, err := content.NewResolver(content.WithDir(dir))
	require.NoError(t, err)
	t.Cleanup(func() { r.Close() })
	return owner{r, t, dir}
}

// serveFile serves a file from a second process.
func serveFile(t *testing.T, path string) owner {
	dir := testenv.Dir(t)
	p := testenv.Start(t, testenv.Command(t, "serve", dir, path))
	p.Await("ready")
	audit.AtEnd(t, p, dir, root)
	return newOwner(t, dir)
}

// hostHere serves a provider from this process.
func hostHere(t *testing.T, p content.Provider, policy content.Policy) owner {
	dir := testenv.Dir(t)
	host, err := publish(t.Context(), dir, p, policy)
	require.NoError(t, err)
	t.Cleanup(func() { host.Close() })
	return newOwner(t, dir)
}

func newProvider(t testing.TB, script string) *sqlite.Provider {
	return sqlite.NewProvider(openFile(t, makeFile(t, script)), sqlite.ProviderOptions{})
}

func drain(c *cursor.Cursor, err error) (columns []string, rows [][]any, _ error) {
	if err != nil {
		return nil, nil, err
	}
	defer c.Close()
	columns = c.Columns()
	for c.Next() {
		row := make([]any, len(columns))
		for i := range row {
			row[i] = c.Value(i)
		}
		rows = append(rows, row)
	}
	return columns, rows, c.Err()
}

func drainPlain(found *sql.Rows, err error) (columns []string, rows [][]any, _ error) {
	if err != nil {
		return nil, nil, err
	}
	defer found.Close()
	columns, err = found.Columns()
	for err == nil && found.Next() {
		row, into := make([]any, len(columns)), make([]any, len(columns))
		for i := range row {
			into[i] = &row[i]
		}
		err, rows = found.Scan(into...), append(rows, row)
	}
	if err != nil {
		return nil, nil, err
	}
	return columns, rows, found.Err()
}

// brief writes rows as "1 a; 2 b".
func brief(rows [][]any) string {
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = strings.TrimSuffix(fmt.Sprintln(row...), "\n")
	}
	return strings.Join(lines, "; ")
}

func (o owner) rows(path string, q content.Query) string {
	o.t.Helper()
	_, rows, err := drain(o.Query(o.t.Context(), root+path, q))
	require.NoError(o.t, err)
	return brief(rows)
}

func (o owner) sql(statement string, args ...any) string {
	o.t.Helper()
	_, rows, err := drain(o.QuerySQL(o.t.Context(), root, statement, args...))
	require.NoError(o.t, err)
	return brief(rows)
}

func only(columns ...string) content.Query { return content.Query{Projection: columns} }

// A request is one call for a guest to make.
type request struct {
	Do, Path, SQL string
	Query         content.Query // its Selection also serves an update or delete
	Values        content.Values
	Rows          [][]any // for a bulk insert, whose columns are Query.Projection
}

// An answer is a result in brief, or an error.
type answer struct {
	Text string
	Code errcode.Code
}

// guestRole makes a call for each line of standard input.
func guestRole(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	defer r.Close()
	s := guestSession{r: r}
	lines := bufio.NewScanner(os.Stdin)
	for lines.Buffer(nil, 4<<20); lines.Scan(); {
		var q request
		if err := json.Unmarshal(lines.Bytes(), &q); err != nil {
			return err
		}
		result, err := s.do(context.Background(), q)
		if err != nil {
			result = err
		}
		if err := json.NewEncoder(os.Stdout).Encode(answer{fmt.Sprint(result), errcode.Of(err)}); err != nil {
			return err
		}
	}
	return nil
}

type guestSession struct {
	r        *content.Resolver
	observer *content.Observer
}

func (s *guestSession) do(ctx context.Context, q request) (result any, err error) {
	uri, where := root+q.Path, content.Where{Selection: q.Query.Selection, Args: q.Query.Args}
	var rows [][]any
	switch q.Do {
	case "insert":
		return s.r.Insert(ctx, uri, q.Values)
	case "update":
		return s.r.Update(ctx, uri, q.Values, where)
	case "delete":
		return s.r.Delete(ctx, uri, where)
	case "type":
		return s.r.Type(ctx, uri)
	case "bulk":
		m := cursor.NewMatrix(q.Query.Projection...)
		for _, row := range q.Rows {
			if err := m.Add(row...); err != nil {
				return nil, err
			}
		}
		return s.r.BulkInsert(ctx, uri, m)
	case "observe":
		s.observer, err = s.r.Observe(ctx, uri, content.ObserveOptions{Descendants: true})
		return "", err
	case "next":
		change, err := s.observer.Next(ctx)
		return change.URIs, err
	case "sql":
		_, rows, err = drain(s.r.QuerySQL(ctx, uri, q.SQL, q.Query.Args...))
	case "sqlite code":
		_, _, err = drain(s.r.QuerySQL(ctx, uri, q.SQL))
		return errcode.SQLiteCode(err), nil
	case "sql in full":
		return inFull(s.r.QuerySQL(ctx, uri, q.SQL, q.Query.Args...))
	default:
		_, rows, err = drain(s.r.Query(ctx, uri, q.Query))
	}
	return brief(rows), err
}

// inFull writes all that a result says, with its rows sorted.
func inFull(c *cursor.Cursor, err error) (string, error) {
	if err != nil {
		return "", err
	}
	about := fmt.Sprintf("%q %q %v", c.Columns(), c.DeclaredTypes(), c.Extras())
	_, rows, err := drain(c, nil)
	lines := make([]string, len(rows))
	for i, row := range rows {
		lines[i] = strings.TrimPrefix(fmt.Sprintf("%#v", row), "[]interface {}")
	}
	slices.Sort(lines)
	return about + "\n" + strings.Join(lines, "\n"), err
}

// A guest is a client in another process, run by another user.
type guest struct {
	t *testing.T
	p *testenv.Process
}

func (o owner) guest(uid int) guest {
	testenv.NeedRoot(o.t)
	return guest{o.t, testenv.Start(o.t, testenv.As(testenv.Command(o.t, "guest", o.dir), uid, uid))}
}

func (g guest) try(q request) (a answer) {
	g.t.Helper()
	line, err := json.Marshal(q)
	require.NoError(g.t, err)
	g.p.Send(string(line))
	require.NoError(g.t, json.Unmarshal([]byte(g.p.Line()), &a))
	return a
}

// gets requires a result.
func (g guest) gets(want string, q request) {
	g.t.Helper()
	require.Equal(g.t, answer{Text: want}, g.try(q), "%+v", q)
}

// fails requires an error, and gives its message.
func (g guest) fails(code errcode.Code, q request) string {
	g.t.Helper()
	a := g.try(q)
	require.Equal(g.t, code, a.Code, "%+v: %s", q, a.Text)
	return a.Text
}

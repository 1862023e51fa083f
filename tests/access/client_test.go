package access

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// A request is one call for a client process to make. Its Path follows content://shop.
type request struct {
	Op, Path string
	Query    content.Query
	Values   content.Values
	Where    string
	Text     string // a statement or a file mode
}

type reply struct {
	Out     string
	Code    errcode.Code
	Message string
}

// A client is the test's end of a process that keeps one resolver as some user.
type client struct {
	t       *testing.T
	process *testenv.Process
}

func (s *site) client(u user) *client {
	cmd := testenv.As(testenv.Command(s.t, "client", s.run), u.uid, u.gid, u.groups...)
	cmd.Dir = s.run
	return &client{s.t, testenv.Start(s.t, cmd)}
}

func (c *client) try(req request) (r reply) {
	c.t.Helper()
	line, err := json.Marshal(req)
	require.NoError(c.t, err)
	c.process.Send(string(line))
	require.NoError(c.t, json.Unmarshal([]byte(c.process.Line()), &r))
	return r
}

func (c *client) do(req request) string {
	c.t.Helper()
	r := c.try(req)
	require.Zero(c.t, r.Code, "%+v: %s", req, r.Message)
	return r.Out
}

// refused returns the message of a call that must fail with one of codes.
func (c *client) refused(req request, codes ...errcode.Code) string {
	c.t.Helper()
	r := c.try(req)
	require.Contains(c.t, codes, r.Code, "%+v: %+v", req, r)
	return r.Message
}

func query(path string, projection ...string) request {
	return request{Op: "query", Path: path, Query: content.Query{Projection: projection}}
}

func (r request) where(selection string) request {
	r.Where, r.Query.Selection = selection, selection
	return r
}

func write(op, path string, values content.Values) request {
	return request{Op: op, Path: path, Values: values}
}

// An actor is the client process's own state.
type actor struct {
	dir      string
	resolver *content.Resolver
	observer *content.Observer
	cursor   *cursor.Cursor
}

func playClient(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	defer r.Close()
	a := &actor{dir: args[0], resolver: r}
	for in, out := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); ; {
		var req request
		if err := in.Decode(&req); err != nil {
			return err
		}
		result, err := a.perform(context.Background(), req)
		answer := reply{Out: fmt.Sprint(result)}
		if err != nil {
			answer = reply{Code: errcode.Of(err), Message: err.Error()}
		}
		if err := out.Encode(answer); err != nil {
			return err
		}
	}
}

func (a *actor) perform(ctx context.Context, req request) (_ any, err error) {
	r, uri, where := a.resolver, shop+req.Path, content.Where{Selection: req.Where}
	switch req.Op {
	case "query":
		return rows(r.Query(ctx, uri, req.Query))
	case "sql":
		return rows(r.QuerySQL(ctx, uri, req.Text))
	case "insert":
		return r.Insert(ctx, uri, req.Values)
	case "update":
		return r.Update(ctx, uri, req.Values, where)
	case "delete":
		return r.Delete(ctx, uri, where)
	case "bulk":
		return bulkInsert(ctx, r, uri, req.Values)
	case "assert":
		return r.Apply(ctx, content.Op{Kind: content.OpAssert, URI: uri, Where: where, Expect: new(1)})
	case "batch": // opens with an operation on notes, as if only the first were checked
		return r.Apply(ctx, content.Op{Kind: content.OpDelete, URI: shop + "/notes"}, content.Op{Kind: content.OpDelete, URI: uri})
	case "type":
		return r.Type(ctx, uri)
	case "call":
		return r.Call(ctx, uri, "method", "", nil)
	case "open":
		return contents(r.OpenFile(ctx, uri, content.Mode(req.Text)))
	case "stream":
		return contents(r.OpenStream(ctx, uri, "*/*", nil))
	case "stream types":
		return r.StreamTypes(ctx, uri, "*/*")
	case "canonicalize":
		return r.Canonicalize(ctx, uri)
	case "uncanonicalize":
		return r.Uncanonicalize(ctx, uri)
	case "refresh":
		return r.Refresh(ctx, uri, nil)
	case "notify":
		return nil, r.Notify(ctx, 0, uri)
	case "status":
		return r.Status(ctx, uri)
	case "list":
		return r.List(ctx)
	case "next change":
		return a.observer.Next(ctx)
	case "write through":
		return writeThrough(r.OpenFile(ctx, uri, content.ModeRead))
	case "pass on":
		return nil, r.Grant(ctx, content.Grant{URI: uri, User: stranger.String(), Rights: content.Read})
	case "observe":
		a.observer, err = r.Observe(ctx, uri, content.ObserveOptions{Descendants: true})
		return nil, err
	case "notices":
		return a.noticesUntil(ctx, uri)
	case "begin scan":
		a.cursor, err = r.Query(ctx, uri, req.Query)
		return nil, err
	case "end scan":
		return rows(a.cursor, nil)
	case "tamper":
		return withWindow(ctx, a.dir, uri, tamper)
	case "search window":
		return withWindow(ctx, a.dir, uri, searchFor(req.Text))
	case "open directly":
		return os.ReadFile(req.Text)
	}
	return nil, fmt.Errorf("no operation %q", req.Op)
}

// rows gives a result as "a,b;c,d", with long values cut short.
func rows(c *cursor.Cursor, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer c.Close()
	var all []string
	for c.Next() {
		cells := make([]string, len(c.Columns()))
		for col := range cells {
			cells[col] = fmt.Sprintf("%.40s", c.Text(col))
		}
		all = append(all, strings.Join(cells, ","))
	}
	return strings.Join(all, ";"), c.Err()
}

func bulkInsert(ctx context.Context, r *content.Resolver, uri string, row content.Values) (int, error) {
	var names []string
	var values []any
	for name, v := range row {
		names, values = append(names, name), append(values, v)
	}
	m := cursor.NewMatrix(names...)
	if err := m.Add(values...); err != nil {
		return 0, err
	}
	return r.BulkInsert(ctx, uri, m)
}

// contents gives what can be read of a file, and then whether it could be written.
func contents(f *content.File, err error) (string, error) {
	if err != nil {
		return "", err
	}
	defer f.Close()
	data, _ := io.ReadAll(f)
	if _, err := f.Write([]byte("!")); err == nil {
		data = append(data, " (writable)"...)
	}
	return string(data), nil
}

// noticesUntil gives the paths that the observer hears of before last.
func (a *actor) noticesUntil(ctx context.Context, last string) (paths []string, err error) {
	for {
		change, err := a.observer.Next(ctx)
		if err != nil {
			return nil, err
		}
		if change.Missed {
			return nil, errors.New("changes were missed")
		}
		for _, u := range change.URIs {
			if u.String() == last {
				return paths, nil
			}
			paths = append(paths, strings.TrimPrefix(u.String(), shop))
		}
	}
}

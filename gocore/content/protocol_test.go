package content_test

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/hex"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/adaptor"
	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/gocore/internal/wire"
	"github.com/transom/transom/internal/testenv"
)

const recordings = "testdata/v1.txt"

var record = flag.Bool("record", false, "append messages that "+recordings+" lacks")

// A tape collects lines of the form NAME CODE REQUEST REPLY.
type tape struct {
	mu    sync.Mutex
	name  string // of the next call
	lines []string
}

func (tp *tape) next(name string) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	tp.name = name
}

func (tp *tape) add(code uint32, request, reply []byte) {
	tp.mu.Lock()
	defer tp.mu.Unlock()
	if tp.name != "" {
		tp.lines = append(tp.lines, fmt.Sprintf("%s %d %s %s", tp.name, code, hexOrDash(request), hexOrDash(reply)))
	}
	tp.name = ""
}

// tap blanks what differs from run to run.
func (tp *tape) tap(code uint32, request, reply []byte) {
	request, reply = bytes.Clone(request), bytes.Clone(reply)
	switch code {
	case wire.Query, wire.SQL:
		clear(reply[:16]) // the moment
	case wire.Observe:
		clear(request[4+len(itemsURI):][:8]) // the token
	case wire.Status:
		reply = nil
	}
	tp.add(code, request, reply)
}

func hexOrDash(b []byte) string {
	if len(b) == 0 {
		return "-"
	}
	return hex.EncodeToString(b)
}

// everything offers each call that a sample does not.
type everything struct {
	*sample
	file oneFile
}

func (p everything) OpenFile(ctx context.Context, u content.URI, m content.Mode) (*content.File, error) {
	return p.file.OpenFile(ctx, u, m)
}

func (everything) Type(context.Context, content.URI) (string, error) { return "text/plain", nil }

func (p everything) Canonicalize(ctx context.Context, u content.URI) (content.URI, error) {
	return p.file.Canonicalize(ctx, u)
}

func (p everything) Uncanonicalize(ctx context.Context, u content.URI) (content.URI, error) {
	return p.file.Uncanonicalize(ctx, u)
}

func (p everything) Query(ctx context.Context, u content.URI, q content.Query) (cursor.Source, error) {
	if u.Segment(0) != "kinds" {
		return p.sample.Query(ctx, u, q)
	}
	q.Honor(content.AllParts)
	q.Watch(u.Prefix(0))
	m := cursor.NewMatrix("null", "integer", "real", "text", "blob")
	return cursor.Wrap(m, cursor.Hooks{Extras: q.Extras}), m.Add(nil, -7, 1.5, "hi", []byte{0xaa, 0x55})
}

func (p everything) QuerySQL(context.Context, content.URI, string, []any) (cursor.Source, error) {
	return cursor.Wrap(cursor.NewMatrix(), cursor.Hooks{Extras: content.Values{content.ExtraCount: 1, content.ExtraLastID: 9}}), nil
}

func newEverything(t testing.TB) everything {
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte("0123456789"), 0o600))
	return everything{new(sample), oneFile{path: path}}
}

// Both ends are the real ones, so equal bytes show that each still writes and
// reads version 1. A recorded line may never change.
func TestProtocol_Version1IsAsRecorded(t *testing.T) {
	testenv.NoLeaks(t)
	tp, dir := new(tape), testenv.Dir(t)
	content.Tap(t, tp.tap)
	publish(t, content.HostOptions{Dir: dir}, newEverything(t))
	recordProviderCalls(t, tp, newResolver(t, dir, content.WithoutLocal()))
	recordObjectCalls(t, tp, dir)

	data, err := os.ReadFile(recordings)
	require.NoError(t, err)
	for _, line := range tp.lines {
		if name, _, _ := strings.Cut(line, " "); *record && !bytes.Contains(data, []byte("\n"+name+" ")) {
			data = append(data, line+"\n"...)
			require.NoError(t, os.WriteFile(recordings, data, 0o644))
		}
	}
	assert.ElementsMatch(t, recordedLines(t), tp.lines)
}

func recordedLines(t testing.TB) (lines []string) {
	data, err := os.ReadFile(recordings)
	require.NoError(t, err)
	for line := range strings.Lines(string(data)) {
		if line[0] != '#' {
			lines = append(lines, strings.TrimSpace(line))
		}
	}
	return lines
}

func recordProviderCalls(t *testing.T, tp *tape, r *content.Resolver) {
	ctx := t.Context()
	as := func(name string) context.Context { tp.next(name); return ctx }
	ok := func(result any, err error) {
		t.Helper()
		require.NoError(t, err)
		if c, isOpen := result.(interface{ Close() error }); isOpen {
			c.Close()
		}
	}
	ok(r.Query(as("query-plain"), "content://s/rows?n=2&width=3", content.Query{}))
	c, err := r.Query(as("query-full"), "content://s/kinds", content.Query{
		Projection: []string{"a", "b"}, Selection: "a > ?", Args: []any{nil, 1, 2.5, "t", []byte{1}, true, sql.Named("n", 3)},
		SortOrder: "b DESC", GroupBy: "a", Having: "count(*) > 1", Distinct: true, Limit: 10, Offset: 20,
		Extras: content.Values{"list": []int{1}, "map": content.Values{"k": "v"}}, CountFirst: true,
	})
	require.NoError(t, err)
	require.True(t, c.Next())
	assert.Equal(t, []any{nil, int64(-7), 1.5, "hi", []byte{0xaa, 0x55}}, []any{c.Value(0), c.Value(1), c.Value(2), c.Value(3), c.Value(4)})
	c.Close()
	ok(r.Query(as("query-client-window"), "content://s/rows?n=2&width=3", content.Query{ClientWindow: true, WindowSize: 4096}))
	ok(r.QuerySQL(as("sql"), "content://s", "DELETE FROM t WHERE a = ?", 1))
	ok(r.Insert(as("insert"), itemsURI, content.Values{"text": "a"}))
	ok(r.Update(as("update"), itemsURI, content.Values{"text": "b"}, content.Where{Selection: "x = ?", Args: []any{1}}))
	ok(r.Delete(as("delete"), itemsURI+"/1", content.Where{}))
	ok(r.Call(as("call"), "content://s", "echo", "arg", content.Values{"k": 1}))
	ok(r.Apply(as("batch"), insertOp("a"), insertOp(content.Ref{Index: 0}),
		content.Op{Kind: content.OpAssert, URI: itemsURI, Expect: new(2)},
		content.Op{Kind: content.OpInsert, URI: itemsURI, Values: content.Values{"text": "bad"}, MayFail: true}))
	_, err = r.Apply(as("batch-failed"), insertOp("a"), insertOp("bad"))
	require.Error(t, err)
	ok(r.BulkInsert(as("bulk-insert"), itemsURI, texts(t, "text", "a", "b")))
	ok(r.Type(as("type"), itemsURI))
	ok(r.OpenFile(as("open-file"), "content://s/asset?length=3&offset=2", content.ModeRead))
	ok(r.StreamTypes(as("stream-types"), itemsURI, "image/*"))
	ok(r.OpenStream(as("open-stream"), itemsURI, "image/*", content.Values{"k": 1}))
	ok(r.Canonicalize(as("canonicalize"), itemsURI))
	ok(r.Uncanonicalize(as("uncanonicalize"), itemsURI+"?canonical=1"))
	ok(r.Refresh(as("refresh"), itemsURI, nil))
	ok(r.Observe(as("observe"), itemsURI, content.ObserveOptions{Descendants: true}))
	ok(nil, r.Notify(as("notify"), content.Updated, itemsURI, itemsURI+"/2"))
	tx, err := r.Begin(as("begin"), "content://s", content.TxOptions{})
	require.NoError(t, err)
	ok(nil, tx.Commit(ctx))
	ok(r.Hold(as("hold"), "content://s"))
	ok(nil, r.Grant(as("grant"), content.Grant{URI: itemsURI, User: "54321", Rights: content.Read, Prefix: true, Expires: time.Unix(1<<33, 5)}))
	ok(r.Grants(as("grants"), "content://s"))
	ok(r.Revoke(as("revoke"), itemsURI, "54321", content.Read))
	ok(r.Status(as("status"), "content://s"))
}

// object is a binderlike.Object made from a function.
type object struct {
	token    string
	transact func(code uint32, in, out *binderlike.Parcel) error
}

func (o object) Interface() string { return o.token }

func (o object) Transact(_ context.Context, code uint32, in, out *binderlike.Parcel) error {
	return o.transact(code, in, out)
}

// parcelOf writes fields by their Go types, as docs/protocol.md lists them.
func parcelOf(p *binderlike.Parcel, fields ...any) *binderlike.Parcel {
	for _, f := range fields {
		switch f := f.(type) {
		case bool:
			p.WriteBool(f)
		case uint32:
			p.WriteUint32(f)
		case int:
			p.WriteInt64(int64(f))
		case int64:
			p.WriteInt64(f)
		case string:
			p.WriteString(f)
		case *os.File:
			p.WriteFD(int(f.Fd()))
		default:
			h, _ := f.(*binderlike.Handle)
			p.WriteHandle(h)
		}
	}
	return p
}

const none = uint32(0) // an empty list or map

// recordObjectCalls speaks to a cursor and listens as an observer, with no resolver.
func recordObjectCalls(t *testing.T, tp *tape, dir string) {
	conn, err := binderlike.Dial(t.Context(), filepath.Join(dir, rundir.FileName("s")), binderlike.Options{})
	require.NoError(t, err)
	defer conn.Close()
	root := conn.Root()
	defer root.Close()
	call := func(name string, h *binderlike.Handle, token string, code uint32, fields ...any) *binderlike.Parcel {
		in := parcelOf(binderlike.NewParcel(), fields...)
		request := bytes.Clone(in.Data())
		reply, err := h.Call(t.Context(), token, code, in)
		require.NoError(t, err)
		t.Cleanup(func() { reply.Close() })
		if name != "" {
			tp.next(name)
			tp.add(code, request, reply.Data())
		}
		return reply
	}

	tp.next("query-large-rows")
	reply := call("", root, wire.Provider, wire.Query, "content://s/rows?n=2&width=700000", 0, none, "", none, "", "", "", false, 0, 0, none, false, 1<<20, false)
	_, _, _, _, _ = reply.ReadInt64(), reply.ReadInt64(), reply.ReadString(), wire.ReadStrings(reply), wire.ReadMap(reply, 0)
	c := reply.ReadHandle()
	defer c.Close()
	call("cursor-count", c, wire.Cursor, wire.Count)
	call("cursor-fetch", c, wire.Cursor, wire.Fetch, 1)
	call("cursor-fetch-past-end", c, wire.Cursor, wire.Fetch, 2)

	told := make(chan struct{})
	observer := binderlike.NewHandle(object{wire.Observer, func(code uint32, in, _ *binderlike.Parcel) error {
		tp.next("observer-changed")
		tp.add(code, in.Data(), nil)
		close(told)
		return nil
	}})
	defer observer.Close()
	call("", root, wire.Provider, wire.Observe, itemsURI, 7, true, true, 0, 0, observer)
	call("", root, wire.Provider, wire.Notify, itemsURI+"/1", 7, uint32(content.Deleted), none)
	<-told
}

// raw returns a parcel whose unread bytes are data.
func raw(data []byte) *binderlike.Parcel {
	p := binderlike.NewParcel()
	p.WriteBytes(data)
	p.ReadUint32()
	return p
}

func recordedMessages(t testing.TB, each func(code uint32, request, reply []byte)) {
	for _, line := range recordedLines(t) {
		fields := strings.Fields(line)
		code, _ := strconv.Atoi(fields[1])
		request, _ := hex.DecodeString(fields[2])
		reply, _ := hex.DecodeString(fields[3])
		each(uint32(code), request, reply)
	}
}

// harmless is a provider that no request can make stall, exit or fill memory.
type harmless struct{ queryFunc }

func (harmless) Insert(_ context.Context, u content.URI, _ content.Values) (content.URI, error) {
	return u.WithID(1), nil
}

func (harmless) Call(_ context.Context, _ content.URI, _, _ string, extras content.Values) (content.Values, error) {
	return extras, nil
}

func FuzzHostRequest(f *testing.F) {
	recordedMessages(f, func(code uint32, request, _ []byte) { f.Add(code, request) })
	h, err := content.NewHost(content.HostOptions{Dir: f.TempDir(), Private: true})
	require.NoError(f, err)
	defer h.Close()
	require.NoError(f, h.Publish(f.Context(), content.Publication{Authorities: []string{"s"}, Provider: harmless{
		func(context.Context, content.URI, content.Query) (cursor.Source, error) {
			m := cursor.NewMatrix("a", "text")
			return m, m.Add(1, "x")
		},
	}}))
	f.Fuzz(func(t *testing.T, code uint32, request []byte) {
		in := raw(request)
		defer in.Close()
		if err := h.ServeRaw(t.Context(), code, in); err == nil {
			require.NoError(t, in.Err(), "a malformed request was served")
		}
	})
}

func FuzzClientReply(f *testing.F) {
	recordedMessages(f, func(code uint32, _, reply []byte) {
		if code == wire.Query && len(reply) > 20 {
			p := raw(reply)
			_, _, _ = p.ReadInt64(), p.ReadInt64(), p.ReadString()
			reply = reply[len(reply)-p.Len():]
		}
		f.Add(reply)
	})
	f.Fuzz(func(t *testing.T, reply []byte) {
		content.ReadRaw(func() *binderlike.Parcel { return raw(reply) })
		client := new(adaptor.Client)
		if client.Open(new(adaptor.Cache), raw(reply), nil) != nil {
			return
		}
		c := cursor.New(t.Context(), client)
		defer c.Close()
		for columns := len(c.Columns()); c.Position() < 1000 && c.Next(); {
			for col := range columns {
				c.View(col)
				c.Float64(col)
			}
		}
		if n, _ := c.Count(); c.Err() == nil && c.Position() < 1000 {
			require.Equal(t, n, c.Position(), "a result that was cut short looked complete")
		}
	})
}

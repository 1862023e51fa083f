package content

import (
	"cmp"
	"context"
	"log/slog"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/wire"
)

// A call is one request being served. It is also the context that the provider
// is given, so that a small query allocates one object for both.
type call struct {
	context.Context
	pub     *published
	session *clientSession
	tx      *hostTx // that the call is part of, or nil
	in, out *binderlike.Parcel
	access  Access
	uri     URI // in the provider's spelling
	origin  commit.Origin
	extras  Values            // of the Op being carried out
	held    *notice.Held[URI] // takes the call's notices until a commit, or nil
	batch   int               // the number of operations, if the call is a batch
	answer  queryAnswer
}

// Value gives c for caller.ContextKey, the only key that a host sets.
func (c *call) Value(key any) any {
	if key == (caller.ContextKey{}) {
		return c
	}
	return c.Context.Value(key)
}

// callOf returns the call that ctx belongs to, or nil.
func callOf(ctx context.Context) *call {
	c, _ := caller.Of(ctx).(*call)
	return c
}

// Origin implements caller.Call.
func (c *call) Origin() commit.Origin { return c.origin }

// SQLState implements caller.Call.
func (c *call) SQLState() *caller.SQLState { return &c.session.sql }

// Principal implements caller.Call.
func (c *call) Principal() caller.Principal {
	return caller.Principal{ID: c.access.principal(), Owner: c.access.owner}
}

// shortBatch is the most operations for which other writers may be kept waiting.
const shortBatch = 100

// ShortBatchFor implements caller.Call.
func (c *call) ShortBatchFor(provider any) bool {
	return c.batch > 0 && c.batch <= shortBatch && c.pub.provider == provider
}

// derive returns a context for a part of c's work, which the caller may adjust
// before using it. It has no parcels, so it may outlive c.
func (c *call) derive(ctx context.Context) *call {
	from := cmp.Or(callOf(ctx), c)
	return &call{Context: ctx, pub: c.pub, session: c.session, tx: c.tx, access: c.access, origin: c.origin, batch: c.batch, extras: from.extras, held: from.held}
}

// A handler reads a call's arguments, checks its rights and makes it.
type handler struct {
	name  string
	serve func(*call) error
}

var handlers map[uint32]handler

// The table is filled here because its methods lead back to it.
func init() {
	handlers = map[uint32]handler{
		wire.Query:          {"query", (*call).query},
		wire.SQL:            {"sql", (*call).sql},
		wire.Apply:          {"apply", (*call).apply},
		wire.BulkInsert:     {"bulk insert", (*call).bulkInsert},
		wire.Type:           {"type", (*call).mimeType},
		wire.OpenFile:       {"open file", (*call).openFile},
		wire.StreamTypes:    {"stream types", (*call).streamTypes},
		wire.OpenStream:     {"open stream", (*call).openStream},
		wire.Canonicalize:   {"canonicalize", (*call).canonicalize},
		wire.Uncanonicalize: {"uncanonicalize", (*call).uncanonicalize},
		wire.Refresh:        {"refresh", (*call).refresh},
		wire.Observe:        {"observe", (*call).observe},
		wire.Notify:         {"notify", (*call).notify},
		wire.Begin:          {"begin", (*call).begin},
		wire.Hold:           {"hold", (*call).hold},
		wire.Grant:          {"grant", (*call).grant},
		wire.Revoke:         {"revoke", (*call).revoke},
		wire.Grants:         {"grants", (*call).grants},
		wire.Status:         {"status", (*call).status},
	}
}

func (s *clientSession) serve(ctx context.Context, tx *hostTx, code uint32, in, out *binderlike.Parcel) (err error) {
	h, ok := handlers[code]
	if !ok {
		return errcode.Unsupported.Errorf("this provider's host has no call %d; it may be an older release", code)
	}
	if !s.pub.host.activity.enter() {
		return binderlike.ErrNotDelivered
	}
	defer s.pub.host.activity.leave(code != wire.Status && code != wire.Observe)
	defer contain(s.pub.host.opts.Logger, h.name, &err)

	c := &call{Context: ctx, pub: s.pub, session: s, tx: tx, in: in, out: out, access: s.pub.guard.access(s.peer)}
	text := in.ReadString()
	if tx != nil {
		c.origin, c.held = tx.origin, tx.held
	}
	if token := in.ReadInt64(); token != 0 {
		c.origin = commit.Origin{Caller: c.access.principal(), Token: token}
	}
	if err = in.Err(); err == nil {
		c.uri, err = c.resolve(text)
	}
	if err == nil {
		err = h.serve(c)
	}
	if log := s.pub.host.opts.Logger; log.Enabled(ctx, slog.LevelDebug) {
		log.DebugContext(ctx, h.name, "uri", text, c.access.principal().Attr(), "pid", s.peer.PID, "error", err)
	}
	return err
}

// resolve gives the one form of a URI that rules and routing both see.
func (c *call) resolve(text string) (URI, error) {
	u, err := ParseURI(text)
	if err != nil {
		return u, err
	}
	if u.User() != "" {
		u = u.WithUser("")
	}
	if u.Authority() != c.session.authority {
		return URI{}, errcode.Invalid.Errorf("%s does not belong to %q", u, c.session.authority)
	}
	if n, ok := c.pub.provider.(Normalizer); ok {
		u = n.Normalize(c, u)
	}
	return u, nil
}

// need checks that the arguments were sound, and the caller's rights at the
// call's URI. Nothing reaches a provider before it.
func (c *call) need(rights Right) error {
	if err := c.in.Err(); err != nil {
		return err
	}
	return c.access.check(c.uri, rights)
}

// offered is need, and then the provider as a T if it is one.
func offered[T any](c *call, rights Right, what string) (T, error) {
	p, ok := c.pub.provider.(T)
	err := c.need(rights)
	if err == nil && !ok {
		err = c.lacks(what)
	}
	return p, err
}

func (c *call) lacks(what string) error {
	return errcode.Unsupported.Errorf("the provider of %q does not offer %s", c.session.authority, what)
}

func (c *call) limits() *Limits { return &c.pub.host.opts.Limits }

func (c *call) readExtras() Values { return wire.ReadMap(c.in, c.limits().Nesting) }

func (c *call) mimeType() error {
	p, err := offered[Typer](c, Read, "types")
	if err != nil {
		return err
	}
	mimeType, err := p.Type(c, c.uri)
	c.out.WriteString(mimeType)
	return err
}

func (c *call) canonicalize() error {
	p, err := offered[Canonicalizer](c, Read, "canonical URIs")
	if err != nil {
		return err
	}
	u, err := p.Canonicalize(c, c.uri)
	c.out.WriteString(u.String())
	return err
}

func (c *call) uncanonicalize() error {
	u, err := c.uri, c.need(Read)
	if p, ok := c.pub.provider.(Canonicalizer); ok && err == nil {
		u, err = p.Uncanonicalize(c, u)
	}
	c.out.WriteString(u.String())
	return err
}

func (c *call) refresh() error {
	extras := c.readExtras()
	will, err := false, c.need(Read)
	if p, ok := c.pub.provider.(Refresher); ok && err == nil {
		will, err = p.Refresh(c, c.uri, extras)
	}
	c.out.WriteBool(will)
	return err
}

func (c *call) hold() error {
	if !c.access.admitted() {
		return c.need(0)
	}
	(&lease{session: c.session}).lend(c.out)
	return nil
}

func (c *call) grant() error {
	g := readGrant(c.in)
	if err := c.in.Err(); err != nil {
		return err
	}
	return c.pub.guard.grant(c.access, c.uri, g)
}

func (c *call) revoke() error {
	user, rights := c.in.ReadString(), Right(c.in.ReadUint32())
	if err := c.in.Err(); err != nil {
		return err
	}
	n, err := c.pub.guard.revoke(c.access, c.uri, user, rights)
	if err == nil {
		c.out.MarkWritten()
	}
	c.out.WriteInt64(int64(n))
	return err
}

func (c *call) grants() error {
	grants := c.pub.guard.grants(c.access, c.uri)
	c.out.WriteUint32(uint32(len(grants)))
	for _, g := range grants {
		c.out.WriteString(g.URI)
		writeGrant(c.out, g)
	}
	return nil
}

package content

import (
	"database/sql"
	"slices"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/internal/wire"
)

// This file pairs the writing and reading of each type that crosses the socket.
// docs/protocol.md specifies the bytes.

// writeSlot writes a value in a place where it may be named or a Ref.
func writeSlot(p *binderlike.Parcel, v any) {
	switch v := v.(type) {
	case sql.NamedArg:
		if v.Name != "" {
			p.WriteUint32(wire.TagNamed)
			p.WriteString(v.Name)
		}
		writeSlot(p, v.Value)
	case Ref:
		p.WriteUint32(wire.TagRef)
		p.WriteInt64(int64(v.Index))
		p.WriteString(v.Key)
	default:
		wire.WriteValue(p, v)
	}
}

// A slotReader reads what writeSlot wrote.
type slotReader struct {
	nesting int
	inBatch bool // Refs are allowed
	sawRef  bool
}

func (r *slotReader) value(p *binderlike.Parcel) any { return r.tagged(p, p.ReadUint32()) }

func (r *slotReader) arg(p *binderlike.Parcel) any {
	tag := p.ReadUint32()
	if tag == wire.TagNamed {
		return sql.Named(p.ReadString(), r.value(p))
	}
	return r.tagged(p, tag)
}

func (r *slotReader) tagged(p *binderlike.Parcel, tag uint32) any {
	switch {
	case tag == wire.TagNamed:
		p.Fail(errcode.Invalid.Errorf("only an argument can be named, and only once"))
	case tag != wire.TagRef:
		return wire.ReadTagged(p, tag, r.nesting)
	case !r.inBatch:
		p.Fail(errcode.Invalid.Errorf("a reference to a result can only be used in a batch"))
	}
	r.sawRef = true
	return Ref{Index: wire.ReadInt(p), Key: p.ReadString()}
}

func writeArgs(p *binderlike.Parcel, args []any) {
	p.WriteUint32(uint32(len(args)))
	for _, arg := range args {
		writeSlot(p, arg)
	}
}

func readArgs(p *binderlike.Parcel, nesting int) []any {
	r := slotReader{nesting: nesting}
	return wire.ReadList(p, 4, r.arg)
}

func writeQuery(p *binderlike.Parcel, q *Query) {
	wire.WriteStrings(p, q.Projection)
	p.WriteString(q.Selection)
	writeArgs(p, q.Args)
	p.WriteString(q.SortOrder)
	p.WriteString(q.GroupBy)
	p.WriteString(q.Having)
	p.WriteBool(q.Distinct)
	p.WriteInt64(int64(q.Limit))
	p.WriteInt64(int64(q.Offset))
	wire.WriteMap(p, q.Extras)
	p.WriteBool(q.CountFirst)
	p.WriteInt64(int64(q.WindowSize))
	p.WriteBool(q.ClientWindow)
}

func readQuery(p *binderlike.Parcel, nesting int) Query {
	return Query{
		Projection: wire.ReadStrings(p), Selection: p.ReadString(), Args: readArgs(p, nesting),
		SortOrder: p.ReadString(), GroupBy: p.ReadString(), Having: p.ReadString(), Distinct: p.ReadBool(),
		Limit: wire.ReadBound(p), Offset: wire.ReadInt(p), Extras: wire.ReadMap(p, nesting),
		CountFirst: p.ReadBool(), WindowSize: wire.ReadBound(p), ClientWindow: p.ReadBool(),
	}
}

func writeMoment(p *binderlike.Parcel, m notice.Moment) {
	p.WriteInt64(m.Epoch)
	p.WriteInt64(int64(m.At))
}

func readMoment(p *binderlike.Parcel) notice.Moment {
	return notice.Moment{Epoch: p.ReadInt64(), At: time.Duration(p.ReadInt64())}
}

// writeTxOptions leaves out the trailing field unless it is set.
func writeTxOptions(p *binderlike.Parcel, opts TxOptions) {
	p.WriteBool(opts.ReadOnly)
	if opts.Deferred {
		p.WriteBool(true)
	}
}

func readTxOptions(p *binderlike.Parcel) TxOptions {
	return TxOptions{ReadOnly: p.ReadBool(), Deferred: p.Len() > 0 && p.ReadBool()}
}

func writeOp(p *binderlike.Parcel, op *Op) {
	p.WriteUint32(uint32(op.Kind))
	p.WriteString(op.URI)
	wire.WriteEntries(p, op.Values, writeSlot)
	p.WriteString(op.Where.Selection)
	writeArgs(p, op.Where.Args)
	p.WriteString(op.Method)
	p.WriteString(op.Arg)
	wire.WriteEntries(p, op.Extras, writeSlot)
	expect := -1
	if op.Expect != nil {
		if expect = *op.Expect; expect < 0 {
			p.Fail(errcode.Invalid.Errorf("an expected count cannot be negative"))
		}
	}
	p.WriteInt64(int64(expect))
	p.WriteBool(op.MayFail)
}

// minOpBytes is the size of an operation with every field empty.
const minOpBytes = 41

func readOps(p *binderlike.Parcel, nesting int) []Op {
	return wire.ReadList(p, minOpBytes, func(p *binderlike.Parcel) Op {
		r := slotReader{nesting: nesting, inBatch: true}
		op := Op{
			Kind: OpKind(p.ReadUint32()), URI: p.ReadString(), Values: wire.ReadEntries(p, r.value),
			Where:  Where{Selection: p.ReadString(), Args: wire.ReadList(p, 4, r.arg)},
			Method: p.ReadString(), Arg: p.ReadString(), Extras: wire.ReadEntries(p, r.value),
		}
		if expect := wire.ReadInt(p); expect >= 0 {
			op.Expect = &expect
		}
		op.MayFail, op.hasRefs = p.ReadBool(), r.sawRef
		return op
	})
}

func writeOpError(p *binderlike.Parcel, e *OpError) {
	p.WriteInt64(int64(max(e.Index, 0)))
	wire.WriteError(p, e.Err)
	if errcode.SQLiteCode(e.Err) != 0 {
		wire.WriteSQLiteCode(p, e.Err)
	}
}

// readOpError reads the head of a write's reply, and fails p if the write did.
func readOpError(p *binderlike.Parcel) {
	if index := wire.ReadInt(p); index >= 0 {
		err := wire.ReadSQLiteCode(p, wire.ReadError(p))
		if err == nil {
			err = errcode.Protocol.Errorf("the provider gave no cause")
		}
		p.Fail(&OpError{index, err})
	}
}

// writeResults writes the rest of the reply to a batch that succeeded.
func writeResults(p *binderlike.Parcel, ops []Op, results []Result) {
	for i, r := range results {
		writeResult(p, ops[i].Kind, r)
	}
	if slices.ContainsFunc(results, func(r Result) bool { return errcode.SQLiteCode(r.Err) != 0 }) {
		for _, r := range results {
			wire.WriteSQLiteCode(p, r.Err)
		}
	}
}

func readResults(p *binderlike.Parcel, ops []Op, asked URI) []Result {
	results := make([]Result, 0, len(ops))
	for i := 0; i < len(ops) && p.Err() == nil; i++ {
		results = append(results, readResult(p, ops[i].Kind, asked))
	}
	for i := range results {
		results[i].Err = wire.ReadSQLiteCode(p, results[i].Err)
	}
	return results
}

func writeResult(p *binderlike.Parcel, kind OpKind, r Result) {
	switch wire.WriteError(p, r.Err); {
	case r.Err != nil:
	case kind == OpInsert:
		p.WriteString(r.URI.String())
	case kind == OpCall:
		wire.WriteMap(p, r.Extras)
	default:
		p.WriteInt64(int64(r.Count))
	}
}

func readResult(p *binderlike.Parcel, kind OpKind, asked URI) (r Result) {
	switch r.Err = wire.ReadError(p); {
	case r.Err != nil:
	case kind == OpInsert:
		r.URI = readURI(p, asked)
	case kind == OpCall:
		r.Extras = wire.ReadMap(p, wire.MaxNesting)
	default:
		r.Count = wire.ReadInt(p)
	}
	return r
}

// readURI reads a URI from a provider, which may be empty. It names the same
// user as the one that was asked about, so that it leads back to that provider.
func readURI(p *binderlike.Parcel, asked URI) URI {
	text := p.ReadString()
	if text == "" {
		return URI{}
	}
	u, err := ParseURI(text)
	if err != nil {
		p.Fail(errcode.Protocol.Errorf("the provider sent a bad URI: %w", err))
	}
	if user := asked.User(); user != "" && u.Authority() == asked.Authority() {
		u = u.WithUser(user)
	}
	return u
}

func writeChanges(p *binderlike.Parcel, changes []notice.Message[URI]) {
	p.WriteUint32(uint32(len(changes)))
	for _, c := range changes {
		p.WriteUint32(c.Flags)
		p.WriteBool(c.Self)
		p.WriteBool(c.Missed)
		p.WriteUint32(uint32(len(c.URIs)))
		for _, u := range c.URIs {
			p.WriteString(u.String())
		}
	}
}

func readChanges(p *binderlike.Parcel, observed URI) []notice.Message[URI] {
	return wire.ReadList(p, 10, func(p *binderlike.Parcel) notice.Message[URI] {
		return notice.Message[URI]{
			Flags: p.ReadUint32(), Self: p.ReadBool(), Missed: p.ReadBool(),
			URIs: wire.ReadList(p, 4, func(p *binderlike.Parcel) URI { return readURI(p, observed) }),
		}
	})
}

// writeGrant writes all of a grant but its URI.
func writeGrant(p *binderlike.Parcel, g Grant) {
	p.WriteString(g.User)
	p.WriteUint32(uint32(g.Rights))
	p.WriteBool(g.Prefix)
	p.WriteBool(g.Persist)
	p.WriteBool(!g.Expires.IsZero())
	if !g.Expires.IsZero() {
		p.WriteInt64(g.Expires.Unix())
		p.WriteUint32(uint32(g.Expires.Nanosecond()))
	}
}

func readGrant(p *binderlike.Parcel) Grant {
	g := Grant{User: p.ReadString(), Rights: Right(p.ReadUint32()), Prefix: p.ReadBool(), Persist: p.ReadBool()}
	if p.ReadBool() {
		g.Expires = time.Unix(p.ReadInt64(), int64(p.ReadUint32())).UTC()
	}
	return g
}

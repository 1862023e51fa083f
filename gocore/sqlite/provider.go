package sqlite

import (
	"cmp"
	"context"
	"errors"
	"mime"
	"net/url"
	"path"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/expr"
)

// ProviderOptions adjust a [Provider]. The zero value serves the tables alone.
type ProviderOptions struct {
	// Files is a folder to serve at content://AUTHORITY/files/. The database
	// and its side files are refused even if they lie in it.
	Files string

	// Withheld are further paths to refuse in Files, such as a policy file.
	Withheld []string

	// Functions are SQL functions that callers may use besides the listed ones.
	Functions []string

	// AllowSchema lets the owner change the schema with whole statements, set
	// user_version and foreign_keys, and run ANALYZE, REINDEX, VACUUM and the
	// integrity checks.
	AllowSchema bool
}

const filesSegment = "files"

// A Provider serves every table and view of a database, and announces their
// changes:
//
//	content://AUTHORITY                the tables and views
//	content://AUTHORITY/TABLE          the rows of one
//	content://AUTHORITY/TABLE/KEY      one row; a segment for each column of the key
//	content://AUTHORITY/TABLE?schema   the columns of one
//
// It is safe for concurrent use, and can be published once.
type Provider struct {
	db      *DB
	options ProviderOptions
	catalog atomic.Pointer[tableCatalog] // stored under mu
	draft   atomic.Pointer[tableCatalog] // for a transaction that has changed the schema; stored under mu
	plans   atomic.Int64                 // queries parsed

	mu     sync.Mutex // guards the rest
	policy restrictions
	folder *content.Folder
	stop   func() // ends the notices; nil before Create
}

// NewProvider returns a provider for db, which it closes when it is closed.
func NewProvider(db *DB, options ProviderOptions) *Provider {
	options.Functions, options.Withheld = slices.Clone(options.Functions), slices.Clone(options.Withheld)
	for i, name := range options.Functions {
		options.Functions[i] = expr.Fold(name)
	}
	return &Provider{db: db, options: options}
}

// Create starts announcing changes. A host calls it.
func (p *Provider) Create(ctx context.Context, n *content.Notifier) error {
	if _, err := p.current(ctx); err != nil {
		return err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.stop != nil {
		return errcode.Exists.Errorf("the provider for %s is already published", p.db.engine.Path())
	}
	if p.options.Files != "" {
		folder, err := content.NewFolder(p.options.Files, append([]string{p.db.engine.Path()}, p.options.Withheld...)...)
		if err != nil {
			return err
		}
		p.folder = folder
	}
	p.stop = p.db.engine.Watch(func(r commit.Record) { p.announce(n, r) })
	return nil
}

// Close closes the database. A host calls it.
func (p *Provider) Close() error {
	p.mu.Lock()
	stop, folder := p.stop, p.folder
	p.stop, p.folder = nil, nil
	p.mu.Unlock()
	var err error
	if stop != nil {
		stop()
	}
	if folder != nil {
		err = folder.Close()
	}
	return errors.Join(err, p.db.Close())
}

// current gives the catalog for the schema as it is now.
func (p *Provider) current(ctx context.Context) (*tableCatalog, error) {
	found, err := p.db.engine.Schema(ctx)
	if err != nil {
		return nil, err
	}
	if c := p.catalog.Load(); c != nil && c.schema == found {
		return c, nil
	}
	kept := &p.catalog
	if p.db.engine.Altered(ctx) { // notices must go by the schema that is committed
		kept = &p.draft
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	c := kept.Load()
	if c == nil || c.schema != found {
		c = newCatalog(p.db.engine, found, p.allows, p.policy)
		kept.Store(c)
	}
	return c, nil
}

func (p *Provider) allows(function string) bool {
	return expr.Listed(function) || slices.Contains(p.options.Functions, function)
}

// Normalize spells a table's name as the schema does, and a key in its one form.
func (p *Provider) Normalize(ctx context.Context, uri content.URI) content.URI {
	if uri.Len() == 0 {
		return uri
	}
	c, err := p.current(ctx)
	if err != nil {
		return uri
	}
	t := c.schema.Table(uri.Segment(0))
	if t == nil {
		return uri
	}
	var buf [4]string
	segments, same := append(buf[:0], t.Name), t.Name == uri.Segment(0)
	for i := range uri.Len() - 1 {
		segment := uri.Segment(i + 1)
		if key := c.keys[t]; i < len(key) {
			spelt := key[i].respell(segment)
			segment, same = spelt, same && spelt == segment
		}
		segments = append(segments, segment)
	}
	if same || c.conceals(content.AccessOf(ctx), uri, t) {
		return uri
	}
	params := uri.String()[len(uri.Prefix(uri.Len()).String()):]
	return content.MustParseURI(uri.Prefix(0).Append(segments...).String() + params)
}

// Query returns the rows at uri, and honours every part of q.
func (p *Provider) Query(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	if err := checkExtras(q.Extras); err != nil {
		return nil, err
	}
	c, err := p.current(ctx)
	if err != nil {
		return nil, err
	}
	access := content.AccessOf(ctx)
	if _, schema := uri.Param("schema"); schema || uri.Len() == 0 {
		return c.describe(ctx, access, uri, &q)
	}
	var buf [256]byte
	key := keyFor(buf[:0], access, uri).
		with(q.Selection, q.SortOrder, q.GroupBy, q.Having, bit(q.Distinct), bit(paged(&q))).with(q.Projection...)
	planned, err := c.queries.get(key, func() (*plan, error) {
		p.plans.Add(1)
		r, byKey, err := c.open(ctx, access, uri)
		if err != nil {
			return nil, err
		}
		return r.planQuery(ctx, &q, byKey)
	})
	if err != nil {
		return nil, err
	}
	return planned.query(ctx, uri, &q)
}

// Insert adds a row to the table at uri and returns the row's URI. It returns
// the table's if the row has no key that the caller may see, or if the schema
// had the row ignored.
func (p *Provider) Insert(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	c, err := p.current(ctx)
	if err != nil {
		return content.URI{}, err
	}
	var buf [256]byte
	access := content.AccessOf(ctx)
	names, args := split(values)
	in, err := c.insertions.get(keyFor(buf[:0], access, uri).with(names...), func() (*insertion, error) {
		r, err := c.openTable(ctx, access, uri)
		if err != nil {
			return nil, err
		}
		return r.planInsert(names)
	})
	if err != nil {
		return content.URI{}, err
	}
	return in.insert(ctx, uri.Prefix(1), args)
}

// BulkInsert adds all the rows to the table at uri, or none.
func (p *Provider) BulkInsert(ctx context.Context, uri content.URI, rows cursor.Source) (int, error) {
	c, err := p.current(ctx)
	if err != nil {
		return 0, err
	}
	r, err := c.openTable(ctx, content.AccessOf(ctx), uri)
	if err != nil {
		return 0, err
	}
	return r.bulkInsert(ctx, rows)
}

// Update changes the rows at uri that where picks, and returns how many.
func (p *Provider) Update(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	return p.change(ctx, uri, values, where, checkValues(values))
}

// Delete removes the rows at uri that where picks, and returns how many.
func (p *Provider) Delete(ctx context.Context, uri content.URI, where content.Where) (int, error) {
	return p.change(ctx, uri, nil, where, nil)
}

// change updates, or with no values deletes. It reports complaint only once the
// table is found, since a hidden table is refused before anything else.
func (p *Provider) change(ctx context.Context, uri content.URI, values content.Values, where content.Where, complaint error) (int, error) {
	c, err := p.current(ctx)
	if err != nil {
		return 0, err
	}
	access := content.AccessOf(ctx)
	if complaint = cmp.Or(complaint, checkSelection(access, uri, where), checkParams(uri), checkExtras(content.ExtrasOf(ctx))); complaint != nil {
		_, _, err := c.open(ctx, access, uri)
		return 0, cmp.Or(err, complaint)
	}
	var buf [256]byte
	names, args := split(values)
	confined := !access.Can(uri.Prefix(1), content.Write) // to this one row
	planned, err := c.changes.get(keyFor(buf[:0], access, uri).with(where.Selection).with(names...), func() (*change, error) {
		r, byKey, err := c.open(ctx, access, uri)
		if err != nil {
			return nil, err
		}
		return r.planChange(ctx, names, where.Selection, byKey, confined)
	})
	if err != nil {
		return 0, err
	}
	if confined && planned.moves(uri, args) {
		return 0, errcode.Denied.Errorf("permission denied: the right to write one row does not allow changing its key")
	}
	return planned.run(ctx, uri, where, args)
}

// Transact runs fn in a transaction; see [DB.Transact].
func (p *Provider) Transact(ctx context.Context, fn func(ctx context.Context) error) error {
	// A provider that embeds this one may have effects that must not be repeated.
	if call := caller.Of(ctx); call != nil && call.ShortBatchFor(p) {
		return p.db.engine.TransactShared(ctx, fn)
	}
	return p.db.Transact(ctx, fn)
}

// TransactDeferred runs fn in a transaction that takes the write lock at its
// first write. If it has read by then, and another write has been committed
// since, its write fails with errcode.Busy.
func (p *Provider) TransactDeferred(ctx context.Context, locked func(), fn func(ctx context.Context) error) error {
	return p.db.engine.TransactDeferred(ctx, locked, fn)
}

// Snapshot runs fn on one snapshot; see [DB.Snapshot].
func (p *Provider) Snapshot(ctx context.Context, fn func(ctx context.Context) error) error {
	return p.db.Snapshot(ctx, fn)
}

// Type gives the MIME type of a table, of a row, or by its extension of a file.
func (p *Provider) Type(ctx context.Context, uri content.URI) (string, error) {
	if p.options.Files != "" && uri.Segment(0) == filesSegment {
		return cmp.Or(mime.TypeByExtension(path.Ext(uri.Segment(uri.Len()-1))), "application/octet-stream"), nil
	}
	const many, one = "vnd.android.cursor.dir/vnd.", "vnd.android.cursor.item/vnd."
	subtype := url.QueryEscape(uri.Authority())
	if uri.Len() == 0 {
		return many + subtype, nil
	}
	c, err := p.current(ctx)
	if err != nil {
		return "", err
	}
	r, byKey, err := c.open(ctx, content.AccessOf(ctx), uri)
	if err != nil {
		return "", err
	}
	if subtype += "." + url.QueryEscape(r.table.Name); byKey {
		return one + subtype, nil
	}
	return many + subtype, nil
}

// OpenFile opens a file under content://AUTHORITY/files/. If the database is
// read-only, so are the files.
func (p *Provider) OpenFile(ctx context.Context, uri content.URI, mode content.Mode) (*content.File, error) {
	p.mu.Lock()
	folder := p.folder
	p.mu.Unlock()
	switch {
	case folder == nil || uri.Segment(0) != filesSegment:
		return nil, p.noFiles(ctx, uri)
	case content.AccessOf(ctx).Hidden(uri.Prefix(1)): // the host leaves it to us whenever Conceals says yes
		return nil, noTable(filesSegment)
	case mode != "r" && p.db.engine.ReadOnly():
		return nil, errcode.ReadOnly.Errorf("the provider is read-only")
	}
	return folder.Open(ctx, uri.Segments()[1:], mode)
}

// noFiles refuses a missing table as the host does a hidden one.
func (p *Provider) noFiles(ctx context.Context, uri content.URI) error {
	if _, err := p.Type(ctx, uri.Prefix(1)); err != nil {
		return err
	}
	return errcode.Unsupported.Errorf("%s is not in a folder of files that the provider serves", uri)
}

// Report gives the database's counters, and as "plans" the number of queries
// whose text had to be read.
func (p *Provider) Report() map[string]int64 {
	s := p.db.engine.Stats()
	memory, temp := p.db.engine.Held()
	return map[string]int64{
		"statements": s.Statements, "prepares": s.Prepares, "rows": s.Rows, "calls": s.Calls, "looks": s.Looks,
		"commits": s.Commits, "evictions": s.Evictions, "readers": s.Readers, "open_reads": s.OpenReads, "plans": p.plans.Load(),
		"memory_bytes": memory, "temp_bytes": temp, "cache_bytes": s.CachedBytes,
	}
}

package main

import (
	"context"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

// A released migration is never edited: a change of schema is one more.
var migrations = []sqlite.Migration{
	{SQL: `CREATE TABLE articles(_id INTEGER PRIMARY KEY, title TEXT NOT NULL, abstract TEXT)`},
	{SQL: `ALTER TABLE articles ADD COLUMN url TEXT`},
}

type route int

const (
	allItems route = 1 + iota
	itemByID
	itemByPosition
)

type articles struct {
	db       *sqlite.DB
	routes   content.Matcher[route]
	notifier *content.Notifier
}

var _ interface {
	content.Creator
	content.Inserter
	content.Updater
	content.Deleter
	content.Transactor
	content.Normalizer
	content.Typer
} = (*articles)(nil)

func open(ctx context.Context, path string) (*articles, error) {
	db, err := sqlite.Open(ctx, path, sqlite.Options{Create: true, Migrations: migrations})
	if err != nil {
		return nil, err
	}
	p := &articles{db: db}
	p.routes.Add("item", allItems)
	p.routes.Add("item/#", itemByID)
	p.routes.Add("pos/#", itemByPosition)
	return p, nil
}

func (p *articles) Create(_ context.Context, n *content.Notifier) error {
	p.notifier = n
	return nil
}

func (p *articles) Close() error { return p.db.Close() }

// Transact is all it takes to make batches atomic.
func (p *articles) Transact(ctx context.Context, fn func(context.Context) error) error {
	return p.db.Transact(ctx, fn)
}

// rows returns the rows that a URI stands for. A caller's own selection can
// only narrow them, and can name only these columns.
func (p *articles) rows(uri content.URI) (rows sqlite.Builder, r route, err error) {
	rows = sqlite.Builder{DB: p.db, Table: "articles", Columns: []string{"_id", "title", "abstract", "url"}, SortOrder: "_id"}
	switch r, _ = p.routes.Match(uri); r {
	case allItems:
		return rows, r, nil
	case itemByID:
		id, err := uri.ID()
		return rows.Where("_id = ?", id), r, err
	case itemByPosition:
		position, err := uri.ID()
		rows.Limit, rows.Offset = 1, int(position)
		return rows, r, err
	}
	return rows, r, errcode.NotFound.Errorf("nothing at %s: try item, item/ID or pos/N", uri)
}

// writable is rows for a write. A position is refused, since another writer
// could change which article it means.
func (p *articles) writable(uri content.URI) (sqlite.Builder, error) {
	rows, r, err := p.rows(uri)
	if r == itemByPosition {
		err = errcode.Unsupported.Errorf("%s can only be read: write to item/ID", uri)
	}
	return rows, err
}

func (p *articles) Query(ctx context.Context, uri content.URI, q content.Query) (cursor.Source, error) {
	rows, r, err := p.rows(uri)
	if err != nil {
		return nil, err
	}
	if r == itemByPosition {
		q.Watch(uri.Prefix(0).Append("item")) // any change may put another article here
	}
	return rows.Select(ctx, uri, q)
}

func (p *articles) Insert(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	rows, r, _ := p.rows(uri)
	if r != allItems {
		return content.URI{}, errcode.Unsupported.Errorf("cannot insert at %s: use item", uri)
	}
	item, err := rows.InsertRow(ctx, uri, values)
	if err == nil {
		p.notifier.Notify(ctx, content.Inserted, item)
	}
	return item, err
}

func (p *articles) Update(ctx context.Context, uri content.URI, values content.Values, where content.Where) (int, error) {
	rows, err := p.writable(uri)
	if err != nil {
		return 0, err
	}
	n, err := rows.UpdateRows(ctx, uri, values, where)
	if n > 0 {
		p.notifier.Notify(ctx, content.Updated, uri)
	}
	return n, err
}

func (p *articles) Delete(ctx context.Context, uri content.URI, where content.Where) (int, error) {
	rows, err := p.writable(uri)
	if err != nil {
		return 0, err
	}
	n, err := rows.DeleteRows(ctx, uri, where)
	if n > 0 {
		p.notifier.Notify(ctx, content.Deleted, uri)
	}
	return n, err
}

// Normalize makes item/007 and item/7 one URI to observers and to rules.
func (p *articles) Normalize(_ context.Context, uri content.URI) content.URI {
	if id, err := uri.ID(); err == nil {
		return uri.Prefix(uri.Len() - 1).WithID(id)
	}
	return uri
}

func (p *articles) Type(_ context.Context, uri content.URI) (string, error) {
	_, r, err := p.rows(uri)
	if r == allItems {
		return "vnd.android.cursor.dir/vnd.example.article", nil
	}
	return "vnd.android.cursor.item/vnd.example.article", err
}

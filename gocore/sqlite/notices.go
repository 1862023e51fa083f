package sqlite

import (
	"context"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/caller"
	"github.com/transom/transom/gocore/internal/commit"
)

var changeFlags = map[commit.Verb]content.Flags{
	commit.Insert: content.Inserted, commit.Update: content.Updated, commit.Delete: content.Deleted,
}

// announce tells the observers of each authority about a commit. When what
// changed is not known it names the authority, which every observer hears.
func (p *Provider) announce(n *content.Notifier, record commit.Record) {
	ctx := context.Background()
	c, err := p.current(ctx)
	if err == nil {
		// Conceals goes by the outcome, and cannot wait for the database itself.
		_ = c.checkFit(ctx, content.Access{})
	}
	for _, authority := range n.Authorities() {
		root := content.NewURI(authority)
		for _, edit := range record.Edits {
			ctx := context.WithValue(ctx, caller.Key{}, madeBy(edit.Origin))
			if err != nil || edit.Verb == commit.Anything {
				n.Notify(ctx, 0, root)
			} else {
				n.Notify(ctx, changeFlags[edit.Verb], c.changed(root, edit)...)
			}
		}
	}
}

// madeBy carries an edit's origin to Notify.
type madeBy commit.Origin

func (m madeBy) Origin() commit.Origin    { return commit.Origin(m) }
func (madeBy) SQLState() *caller.SQLState { return nil }

// changed gives the URIs of a change's rows, or that of its table.
func (c *tableCatalog) changed(root content.URI, change commit.Edit) []content.URI {
	t := c.schema.Table(change.Table)
	if t == nil || t.Name == "" || c.shadows[t] {
		return nil
	}
	table, key := root.Append(t.Name), c.keys[t]
	if len(change.Keys) == 0 || len(change.Keys[0]) != len(key) {
		return []content.URI{table}
	}
	uris := make([]content.URI, len(change.Keys))
	for i, values := range change.Keys {
		uris[i] = rowURI(table, key, values)
	}
	return uris
}

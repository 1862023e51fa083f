package sqlite

import (
	"context"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
)

var changeFlags = map[engine.Op]content.Flags{
	engine.Insert: content.Inserted, engine.Update: content.Updated, engine.Delete: content.Deleted,
}

// announce tells the observers of each authority about a commit. When what
// changed is not known it names the authority, which every observer hears.
func (p *Provider) announce(ctx context.Context, n *content.Notifier, commit engine.Commit) {
	// The commit stands even if its caller has gone.
	ctx = context.WithoutCancel(ctx)
	c, err := p.current(ctx)
	if err == nil {
		// Conceals goes by the outcome, and cannot wait for the database itself.
		_ = c.checkFit(ctx, content.Access{})
	}
	for _, authority := range n.Authorities() {
		root := content.NewURI(authority)
		if err != nil || commit.Anything {
			n.Notify(ctx, 0, root)
			continue
		}
		for _, change := range commit.Changes {
			if uris := c.changed(root, change); len(uris) > 0 {
				n.Notify(ctx, changeFlags[change.Op], uris...)
			}
		}
	}
}

// changed gives the URIs of a change's rows, or that of its table.
func (c *tableCatalog) changed(root content.URI, change engine.Change) []content.URI {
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

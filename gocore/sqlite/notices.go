package sqlite

import (
	"slices"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/commit"
	"github.com/transom/transom/gocore/internal/notice"
	"github.com/transom/transom/gocore/sqlite/internal/engine"
)

var changeFlags = map[commit.Verb]content.Flags{
	commit.Insert: content.Inserted, commit.Update: content.Updated, commit.Delete: content.Deleted,
}

// announce tells the observers of each authority about a commit, in one post.
// The engine has dropped what was rolled back, so the host holds nothing back.
// When what changed is not known it names the authority, which every observer hears.
func (p *Provider) announce(n *content.Notifier, record commit.Record) {
	if n == nil {
		return
	}
	c, err := p.catalogFor(record)
	outlet := (*notice.Outlet[content.URI])(n)
	var notices []notice.Notice[content.URI]
	for _, authority := range outlet.Authorities() {
		root := content.NewURI(authority)
		for _, edit := range record.Edits {
			next := notice.Notice[content.URI]{Origin: edit.Origin}
			if err != nil || edit.Verb == commit.Anything {
				next.URIs = []content.URI{root}
			} else {
				next.URIs, next.Flags = c.changed(root, edit), uint32(changeFlags[edit.Verb])
			}
			if len(next.URIs) > 0 {
				notices = append(notices, next)
			}
		}
	}
	outlet.Hub().Post(notices)
}

// catalogFor gives the catalog that a commit's notices go by. A migration may
// commit thousands of changes to the schema, so that is read only if it matters.
func (p *Provider) catalogFor(record commit.Record) (*tableCatalog, error) {
	namesTable := func(e commit.Edit) bool { return e.Verb != commit.Anything }
	if c := p.catalog.Load(); c != nil && len(c.policy.Rules) == 0 && !slices.ContainsFunc(record.Edits, namesTable) {
		return c, nil
	}
	ctx := engine.Housekeeping()
	c, err := p.current(ctx)
	if err == nil {
		// Conceals goes by the outcome, and cannot wait for the database itself.
		_ = c.checkFit(ctx, content.Access{})
	}
	return c, err
}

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

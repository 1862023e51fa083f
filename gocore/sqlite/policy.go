package sqlite

import (
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
	"github.com/transom/transom/internal/principal"
)

// restrictions are the rules that restrict tables, and what the names in their
// filters meant when the policy was checked. They are replaced, never modified.
type restrictions struct {
	Rules    []content.Rule
	meanings map[filterUse]string
}

// A filterUse is one filter on one table, whose name is folded.
type filterUse struct{ filter, table string }

// CheckPolicy refuses a rule that names a table or column which does not
// exist, or whose filter does not compile.
func (p *Provider) CheckPolicy(ctx context.Context, policy content.Policy) error {
	c, err := p.current(ctx)
	if err != nil {
		return err
	}
	if t := c.schema.Table(filesSegment); t != nil && p.options.Files != "" {
		return errcode.Exists.Errorf("cannot serve a folder of files: the %s %q has its URI", t.Kind, t.Name)
	}
	kept := restrictions{meanings: map[filterUse]string{}}
	for _, rule := range policy.Rules {
		path, err := rule.Segments()
		switch {
		case err != nil:
		case p.options.Files != "" && path[0] == filesSegment:
			if len(rule.HideColumns) > 0 || rule.Filter != "" {
				err = errcode.Invalid.Errorf("files have no columns to hide or rows to filter")
			}
		default:
			if err = c.checkRule(ctx, rule, path); restricts(rule) {
				kept.Rules = append(kept.Rules, rule)
			}
			if err == nil {
				err = c.addMeanings(ctx, rule, path, kept.meanings)
			}
		}
		if err != nil {
			return errcode.Of(err).Errorf("the rule for %q: %w", rule.Path, err)
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	maps.Copy(kept.meanings, p.policy.meanings)
	p.policy = restrictions{slices.Concat(p.policy.Rules, kept.Rules), kept.meanings}
	p.catalog.Store(newCatalog(c.db, c.schema, p.allows, p.policy))
	return nil
}

func restricts(rule content.Rule) bool {
	return rule.Hidden || len(rule.HideColumns) > 0 || rule.Filter != ""
}

func (c *tableCatalog) checkRule(ctx context.Context, rule content.Rule, path []string) error {
	if len(path) > 1 && restricts(rule) {
		return errcode.Invalid.Errorf("only a whole table can be hidden or filtered, since the table's URI would show the row")
	}
	tables, err := c.tablesAt(rule, path)
	if err != nil {
		return err
	}
	var relations []*relation
	for _, t := range tables {
		r := newRelation(c.db, t)
		r.addTableColumns()
		relations = append(relations, r)
	}
	for _, name := range rule.HideColumns {
		if !slices.ContainsFunc(relations, func(r *relation) bool { return r.has(name) }) {
			return expr.NoColumn(name, path[0])
		}
	}
	// Under a wildcard, a table that the filter does not fit is closed to those it binds.
	for _, r := range relations {
		if err = r.checkFilter(ctx, rule.Filter); err == nil {
			break
		}
	}
	return err
}

// tablesAt gives the usable tables that a rule's path covers.
func (c *tableCatalog) tablesAt(rule content.Rule, path []string) ([]*schema.Table, error) {
	name := path[0]
	if first, _, _ := strings.Cut(strings.TrimLeft(rule.Path, "/"), "/"); first == "*" || first == "#" {
		tables := slices.DeleteFunc(slices.Clone(c.schema.Tables), func(t *schema.Table) bool {
			return t.Err != nil || first == "#" && strings.Trim(t.Name, "0123456789") != ""
		})
		if first == "#" && len(tables) == 0 {
			return nil, errcode.NotFound.Errorf("no table or view has a number for its name")
		}
		return tables, nil
	}
	switch t := c.schema.Table(name); {
	case t == nil:
		return nil, noTable(name)
	case c.shadows[t] && !rule.Hidden:
		return nil, errcode.Invalid.Errorf("%q belongs to a virtual table, and only the owner can use it", t.Name)
	case t.Err != nil && (len(rule.HideColumns) > 0 || rule.Filter != ""):
		return nil, t.Err
	case t.Err != nil:
		return nil, nil
	case len(path) > 1 && len(c.keys[t]) < len(path)-1:
		return nil, errcode.Invalid.Errorf("the path is longer than the URI of any row of %q", t.Name)
	default:
		return []*schema.Table{t}, nil
	}
}

// has reports whether a policy may hide this name.
func (r *relation) has(name string) bool {
	return r.table.Column(name) != nil || (r.mapped || slices.Contains(rowIDNames, expr.Fold(name))) &&
		slices.ContainsFunc(r.scope.Columns, func(c expr.ScopeColumn) bool { return expr.SameName(c.Name, name) })
}

// checkFilter compiles one rule's filter, on a relation made for the purpose.
func (r *relation) checkFilter(ctx context.Context, filter string) error {
	if filter == "" {
		return nil
	}
	if err := r.restrict(content.Restriction{Filters: []string{filter}}, principal.ID{}); err != nil {
		return err
	}
	if err := r.checkFilters(ctx); err != nil {
		return errcode.Of(err).Errorf("bad filter: %w", err)
	}
	return nil
}

// addMeanings notes which table's column each name in a rule's filter stands for.
// In a subquery that depends on the schema: if the inner table loses a column,
// the name means the outer table's, and the filter may then pass every row.
func (c *tableCatalog) addMeanings(ctx context.Context, rule content.Rule, path []string, meanings map[filterUse]string) error {
	words := expr.Words(rule.Filter)
	if !slices.Contains(words, "select") {
		return nil
	}
	tables, err := c.tablesAt(rule, path)
	if err != nil {
		return err
	}
	for _, t := range tables {
		r := newRelation(c.db, t)
		if err := r.restrict(content.Restriction{Filters: []string{rule.Filter}}, principal.ID{}); err != nil {
			return err
		}
		found, err := c.db.Describe(ctx, sqlconn.Statement{SQL: r.subset(nil, nil, r.filters)})
		if code := errcode.Of(err); code == errcode.NotFound || code == errcode.Invalid {
			continue // under a wildcard, and closed to those it binds
		} else if err != nil {
			return err
		}
		var reads []string
		for _, a := range found.Actions {
			if a.Op == sqlconn.Read && slices.Contains(words, expr.Fold(a.Column)) {
				reads = append(reads, expr.Fold(qualify(a.Table, a.Column)))
			}
		}
		slices.Sort(reads)
		meanings[filterUse{rule.Filter, expr.Fold(t.Name)}] = strings.Join(reads, " ")
	}
	return nil
}

var errMisfit = errcode.Denied.Errorf("the database's schema has changed and no longer fits the provider's policy")

// checkFit shuts out restricted callers while the schema has moved from under
// the policy. Otherwise renaming a hidden table or column would show it.
func (c *tableCatalog) checkFit(ctx context.Context, access content.Access) error {
	if c.fits.Load() || access.ReadsAll() {
		return nil
	}
	if c.misfits.Load() {
		return errMisfit
	}
	meanings := map[filterUse]string{}
	for _, rule := range c.policy.Rules {
		path, err := rule.Segments()
		if err == nil {
			err = c.checkRule(ctx, rule, path)
		}
		if err == nil {
			err = c.addMeanings(ctx, rule, path, meanings)
		}
		if code := errcode.Of(err); code == errcode.NotFound || code == errcode.Invalid || code == errcode.Unsupported {
			c.misfits.Store(true)
			return errMisfit
		} else if err != nil {
			return err
		}
	}
	for use, now := range meanings {
		if before, known := c.policy.meanings[use]; known && before != now {
			c.misfits.Store(true)
			return errMisfit
		}
	}
	c.fits.Store(true)
	return nil
}

// Conceals reports whether uri lies in a table that the caller is not to know
// of, although no rule hides it: a shadow table, or a view of restricted data.
func (p *Provider) Conceals(access content.Access, uri content.URI) bool {
	if access.Owner() || uri.Len() == 0 {
		return false
	}
	// The host may hold a lock, so this must not wait for the database.
	c := p.catalog.Load()
	if c == nil {
		return true
	}
	t := c.schema.Table(uri.Segment(0))
	return t != nil && (c.conceals(access, uri, t) || c.misfits.Load() && !access.ReadsAll())
}

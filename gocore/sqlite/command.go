package sqlite

import (
	"context"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// command runs a statement that is not about rows: a savepoint, a change to the
// schema, or a pragma that is a setting. For any other it returns nil and no error.
func (p *Provider) command(ctx context.Context, sql string, args []any) (cursor.Source, error) {
	var run func(context.Context, string) (cursor.Source, error)
	switch sqlconn.Keyword(sql) {
	case "savepoint", "release", "rollback", "begin", "commit", "end":
		run = p.controlTransaction
	case "create", "alter", "drop", "analyze", "reindex", "vacuum":
		run = p.changeSchema
	case "pragma":
		run = p.pragma
	default:
		return nil, nil
	}
	if len(args) > 0 {
		return nil, errcode.Invalid.Errorf("this kind of statement takes no arguments, and was given %d", len(args))
	}
	return run(ctx, sql)
}

func (p *Provider) controlTransaction(ctx context.Context, sql string) (cursor.Source, error) {
	d, err := expr.ReadDirective(sql)
	if err != nil {
		return nil, err
	}
	switch db := p.db.engine; {
	case d.Effect == expr.Saves && db.InTransaction(ctx):
		err = db.Savepoint(ctx, d.Savepoint)
	case d.Effect == expr.Releases:
		err = db.Release(ctx, d.Savepoint)
	case d.Effect == expr.RollsBackTo:
		err = db.RollBackTo(ctx, d.Savepoint)
	default:
		// Many goroutines may share the connection that this came through.
		err = errcode.Denied.Errorf("a single statement cannot begin or end a transaction: " +
			"use Resolver.Begin, or run it on one connection, as SQLConn, database/sql and `transom sql` do")
	}
	if err != nil {
		return nil, err
	}
	return cursor.NewMatrix(), nil
}

// mayMaintain refuses what only the owner may do, and only with AllowSchema.
func (p *Provider) mayMaintain(ctx context.Context, what string) error {
	switch {
	case !content.AccessOf(ctx).Owner():
		return errcode.Denied.Errorf("permission denied: %s is only for the provider's own user and root", what)
	case !p.options.AllowSchema:
		return errcode.Denied.Errorf("permission denied: %s needs the provider to be served with --allow-schema "+
			"(allow_schema in a manifest, AllowSchema in Go)", what)
	}
	return nil
}

// maintain runs the owner's own SQL on the writer.
func (p *Provider) maintain(ctx context.Context, sql string) (cursor.Source, error) {
	result, err := p.db.engine.Exec(ctx, sqlconn.Statement{SQL: sql, SparesChildren: sqlconn.Keyword(sql) == "drop"})
	if err != nil {
		return nil, err
	}
	return &written{result: result, release: p.db.engine.Keep(ctx, result)}, nil
}

func (p *Provider) changeSchema(ctx context.Context, sql string) (cursor.Source, error) {
	verb := sqlconn.Keyword(sql)
	if err := p.mayMaintain(ctx, strings.ToUpper(verb)); err != nil {
		return nil, err
	}
	words := slices.DeleteFunc(expr.Words(sql), func(word string) bool { return word == ";" })
	switch {
	case verb == "vacuum" && slices.Contains(words, "into"):
		return nil, errcode.Denied.Errorf("VACUUM INTO is not allowed, since the provider would write the file and not its caller")
	case verb == "create" && isTemporary(words):
		return nil, errcode.Unsupported.Errorf("a temporary table, view, index or trigger cannot be made, since clients share their connections")
	case verb == "alter":
		if err := p.checkAlter(words); err != nil {
			return nil, err
		}
	}
	return p.maintain(ctx, sql)
}

// isTemporary reports whether the words of a CREATE put its object in the temp schema.
func isTemporary(words []string) bool {
	before := []string{"table", "view", "index", "trigger", "exists"} // what can come before its name
	if dot := slices.Index(words, "."); dot > 2 && words[dot-1] == "temp" && slices.Contains(before, words[dot-2]) {
		return true
	}
	return len(words) > 1 && (words[1] == "temp" || words[1] == "temporary")
}

// checkAlter refuses an ALTER TABLE that would take data out from under a
// restriction. Rules go by name, so renamed data would be shown as soon as
// something else took the old name. In a filter's subquery, a column that comes
// or goes can also make a name mean a column of another table.
func (p *Provider) checkAlter(words []string) error {
	if len(words) > 4 && words[3] == "." {
		words = words[2:] // so that the table's name is the third, as without a schema's
	}
	if len(words) < 5 {
		return nil
	}
	table, verb, rest := words[2], words[3], words[4:]
	if len(rest) > 1 && rest[0] == "column" && (verb != "rename" || len(rest) == 4) {
		rest = rest[1:]
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, rule := range p.policy.Rules {
		var name string
		switch last := rest[len(rest)-1]; {
		case verb == "rename" && len(rest) == 2 && reliesOn(rule, table, ""): // TO new
			name = table
		case verb == "rename" && len(rest) > 2 && reliesOn(rule, table, rest[0]): // old TO new
			name = rest[0]
		case verb == "rename" && len(rest) > 2 && filterJoins(rule, table, last):
			name = last
		case (verb == "add" || verb == "drop") && filterJoins(rule, table, rest[0]):
			name = rest[0]
		default:
			continue
		}
		return errcode.Denied.Errorf("cannot %s %q, since the policy's rule for %q relies on that name; "+
			"rebuild the table under its own name, or change the policy", verb, name, rule.Path)
	}
	return nil
}

// reliesOn reports whether a rule names a table, or if column is set, that column of it.
func reliesOn(rule content.Rule, table, column string) bool {
	path, _ := rule.Segments() // the policy has been checked
	filter := expr.Words(rule.Filter)
	named := expr.SameName(path[0], table) || path[0] == "#" && strings.Trim(table, "0123456789") == ""
	if column == "" {
		return named || slices.Contains(filter, table)
	}
	covered := named || path[0] == "*"
	hidden := slices.ContainsFunc(rule.HideColumns, func(name string) bool { return expr.SameName(name, column) })
	return covered && hidden || (covered || slices.Contains(filter, table)) && slices.Contains(filter, column)
}

// filterJoins reports whether a rule's filter has a subquery, names the table, and has the column's name with no table before it.
func filterJoins(rule content.Rule, table, column string) bool {
	filter := expr.Words(rule.Filter)
	if !slices.Contains(filter, "select") || !slices.Contains(filter, table) {
		return false
	}
	for i, word := range filter {
		if word == column && (i == 0 || filter[i-1] != ".") {
			return true
		}
	}
	return false
}

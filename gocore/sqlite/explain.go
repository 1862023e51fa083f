package sqlite

import (
	"context"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// checkExplain decides how much of an EXPLAIN the caller sees. A program holds
// the text of filters, views and triggers, and a plan names what they read.
func (s *wholeStatement) checkExplain(partial bool) error {
	if s.Explain == "" || s.access.Owner() || !partial && !s.Writes && (len(s.under) == 0 || s.access.ReadsAll()) {
		return nil
	}
	if s.Explain == expr.ExplainProgram {
		return errcode.Denied.Errorf("permission denied: only the owner can EXPLAIN this statement; use EXPLAIN QUERY PLAN")
	}
	s.censored = true
	return nil
}

// censoredPlan gives, as a flat list, the steps of a query plan that read the tables which the caller named.
func (s *wholeStatement) censoredPlan(ctx context.Context, run sqlconn.Statement) (cursor.Source, error) {
	steps, err := s.catalog.db.Values(ctx, run)
	if err != nil {
		return nil, err
	}
	plan, sight, n := cursor.NewMatrix("id", "parent", "notused", "detail"), newSchemaSight(s), 0
	for _, step := range steps {
		detail, err := s.censor(ctx, sight, textOf(step[3]))
		if err == nil && detail != "" {
			n++
			err = plan.Add(n, 0, 0, detail)
		}
		if err != nil {
			return nil, err
		}
	}
	return plan, nil
}

// censor gives what the caller may see of one step, which may be nothing.
func (s *wholeStatement) censor(ctx context.Context, sight *schemaSight, detail string) (string, error) {
	verb, rest, _ := strings.Cut(detail, " ")
	if strings.HasPrefix(detail, "USE TEMP B-TREE FOR ") {
		return detail, nil
	} else if verb != "SCAN" && verb != "SEARCH" {
		return "", nil
	}
	// A table that is read in full has the caller's alias, and one behind a filter its own name.
	rest, aliased := expr.CutAlias(rest)
	name, how, _ := strings.Cut(rest, " USING ")
	if aliased && !s.Writes {
		return verb + " " + rest, nil
	}
	name, _, _ = strings.Cut(strings.TrimSuffix(name, " LEFT-JOIN"), " VIRTUAL TABLE INDEX ")
	t := s.catalog.schema.Table(name)
	if _, named := s.named[t]; !named && !aliased {
		return "", nil
	}
	how, err := sight.accessPath(ctx, t, how)
	return verb + " " + name + clause("USING", how), err
}

// accessPath gives the index that a step uses if the caller may know of it.
// It leaves out the columns that are compared, which may be a filter's.
func (v *schemaSight) accessPath(ctx context.Context, t *schema.Table, how string) (string, error) {
	if t == nil || v.relation(t.Name) == nil {
		return "", nil
	}
	if key, _, _ := strings.Cut(how, " ("); strings.HasSuffix(key, "PRIMARY KEY") && !v.relation(t.Name).keyHidden {
		return key, nil
	}
	indexes, err := v.indexes(ctx, []string{t.Name})
	how = strings.TrimSuffix(strings.TrimPrefix(how, "COVERING "), " LEFT-JOIN")
	for _, index := range indexes {
		if path := "INDEX " + textOf(index.cells[1]); how == path || strings.HasPrefix(how, path+" (") {
			return path, nil
		}
	}
	return "", err
}

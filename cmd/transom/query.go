package main

import (
	"context"
	"fmt"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/binding"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

func init() { register(newQueryCommand) }

type queryCommand struct {
	query   content.Query
	noRows  bool // --limit 0, which a Query cannot say
	follow  bool
	printer *rowPrinter
}

func newQueryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "query URI",
		GroupID: groupRows,
		Short:   "Print the rows at a URI",
		Long: `Print the rows at a URI. For a served database, content://AUTH lists the tables
and views, content://AUTH/TABLE is one of them, and content://AUTH/TABLE/KEY is
one row. "content://" may be left out.`,
		Example: `  transom query content://notes
  transom query content://notes/notes --where 'title LIKE ?' --arg 'M%' --sort title
  transom query notes/notes --projection 'owner,count(*)' --group-by owner
  transom query notes/notes --format csv > notes.csv
  transom query notes/notes --where 'NOT done' --follow`,
		Args: positional(1, "URI"),
	}
	q := &queryCommand{}
	flags := cmd.Flags()
	flags.Func("projection", "the `COLUMNS` or expressions, separated by commas or colons", func(list string) (err error) {
		q.query.Projection, err = binding.Projection(list)
		return err
	})
	whereFlags(cmd, &q.query.Selection, &q.query.Args)
	flags.StringVar(&q.query.SortOrder, "sort", "", "the order, as `SQL` after ORDER BY")
	flags.Func("limit", "print at most `N` rows", q.setLimit)
	flags.Func("offset", "skip the first `N` rows", q.setOffset)
	flags.StringVar(&q.query.GroupBy, "group-by", "", "the groups, as `SQL` after GROUP BY")
	flags.StringVar(&q.query.Having, "having", "", "only groups for which this `SQL` expression holds")
	flags.BoolVar(&q.query.Distinct, "distinct", false, "leave out repeated rows")
	extraFlag(cmd, &q.query.Extras)
	flags.BoolVar(&q.follow, "follow", false, "print the result again after each change, with an empty line after each")
	q.printer = printerFlags(cmd)
	for _, name := range []string{"projection", "sort", "group-by", "having"} {
		completeFlag(cmd, name, completeColumn)
	}
	return onURI(cmd, q.run)
}

func (q *queryCommand) setLimit(text string) error {
	n, err := rowCount(text)
	q.query.Limit, q.noRows = max(n, 1), n == 0
	return err
}

func (q *queryCommand) setOffset(text string) (err error) {
	q.query.Offset, err = rowCount(text)
	return err
}

func rowCount(text string) (int, error) {
	n, err := strconv.Atoi(text)
	if err != nil || n < 0 {
		return 0, errcode.Invalid.Errorf("expected a whole number, zero or above")
	}
	return n, nil
}

// androidExtras are the extras by which Android's command gives parts of a
// query, with the flags that do so here.
var androidExtras = map[string]string{
	"android:query-arg-limit":          "limit",
	"android:query-arg-offset":         "offset",
	"android:query-arg-sql-selection":  "where",
	"android:query-arg-sql-sort-order": "sort",
	"android:query-arg-sql-group-by":   "group-by",
	"android:query-arg-sql-having":     "having",
}

// takeAndroidExtras moves extras to those of the flags that cmd has.
func takeAndroidExtras(cmd *cobra.Command, extras content.Values) error {
	for key, flag := range androidExtras {
		value, ok := extras[key]
		if !ok || cmd.Flags().Lookup(flag) == nil {
			continue
		}
		if cmd.Flags().Changed(flag) {
			return usageErrorf(cmd, "give --%s or the extra %s, not both", flag, key)
		}
		if err := cmd.Flags().Set(flag, fmt.Sprint(value)); err != nil {
			return usageErrorf(cmd, "the extra %s: %w", key, err)
		}
		delete(extras, key)
	}
	return nil
}

func (q *queryCommand) run(ctx context.Context, c *client) error {
	if err := takeAndroidExtras(c.cmd, q.query.Extras); err != nil {
		return err
	}
	if q.follow {
		return untilStopped(ctx, func(ctx context.Context) error { return q.printEach(ctx, c) })
	}
	rows, err := c.resolver.Query(ctx, c.uri.String(), q.query)
	if err != nil {
		return err
	}
	defer rows.Close()
	return q.print(rows)
}

func (q *queryCommand) printEach(ctx context.Context, c *client) error {
	for rows, err := range c.resolver.Live(ctx, c.uri.String(), q.query) {
		if err != nil {
			return err
		}
		if err := q.print(rows); err != nil {
			return err
		}
		if err := printLine(c.cmd, ""); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (q *queryCommand) print(rows *cursor.Cursor) error {
	if q.noRows {
		rows.Next() // past the one row that was asked for
	}
	return q.printer.rows(rows)
}

package sqlite

import (
	"context"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/schema"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

// A schemaSight is the schema as a caller other than the owner sees it. It
// stands in for the pragmas' functions with rows that are worked out here, so
// that the caller's SQL never runs on the real ones. It is for one goroutine.
type schemaSight struct {
	*wholeStatement
	relations map[*schema.Table]*relation // nil for what the caller cannot see
	indexSQL  map[string]string           // by name; nil until it is needed
}

func newSchemaSight(s *wholeStatement) *schemaSight {
	return &schemaSight{wholeStatement: s, relations: map[*schema.Table]*relation{}}
}

// A pragmaRow is one row of a pragma's answer for some argument.
type pragmaRow struct {
	argument string
	cells    []any
}

func textOf(cell any) string {
	s, _ := cell.(string)
	return s
}

// relation gives nil for a table that is missing, hidden or closed to the caller.
func (v *schemaSight) relation(name string) *relation {
	t := v.catalog.schema.Table(name)
	r, known := v.relations[t]
	if !known && t != nil && t.Err == nil && v.may(name, content.Read) {
		r, _ = v.catalog.relation(v.access, v.root, t) // a filter that cannot be read closes the table
	}
	v.relations[t] = r
	return r
}

// tables names the visible tables and views, or only the given one.
func (v *schemaSight) tables(only string) (names []string) {
	if only != "" {
		if r := v.relation(only); r != nil {
			return []string{r.table.Name}
		}
		return nil
	}
	for _, t := range v.catalog.schema.Tables {
		if v.relation(t.Name) != nil {
			names = append(names, t.Name)
		}
	}
	return names
}

// table gives what stands for a pragma's function or for sqlite_schema.
func (v *schemaSight) table(ctx context.Context, name, argument string) (*expr.ShownTable, error) {
	found, err := v.catalog.db.Describe(ctx, sqlconn.Statement{SQL: "SELECT * FROM " + name})
	if err != nil {
		return nil, err
	}
	rows, arguments, err := v.rows(ctx, name, argument)
	if err != nil {
		return nil, err
	}
	literals := make([][]string, len(rows))
	for i, row := range rows {
		for _, cell := range slices.Concat(row.cells, []any{row.argument, "main"}[:len(arguments)]) {
			literals[i] = append(literals[i], literalOf(cell))
		}
	}
	r := v.catalog.literal(name, slices.Concat(found.Columns, arguments), literals)
	for i := len(found.Columns); i < len(r.fields); i++ {
		r.scope.Columns[i].Extra = true
		r.fields[i].sql += " COLLATE NOCASE"
	}
	t := r.shown()
	t.Arguments = arguments
	return t, nil
}

func literalOf(cell any) string {
	switch cell := cell.(type) {
	case int64:
		return strconv.FormatInt(cell, 10)
	case string:
		return expr.Text(cell)
	}
	return "NULL"
}

// rows gives a function's rows for every argument, or for the one given, and the columns that take its arguments.
func (v *schemaSight) rows(ctx context.Context, name, argument string) (rows []pragmaRow, arguments []string, err error) {
	arguments = []string{"arg", "schema"}
	switch name {
	case "pragma_table_info", "pragma_table_xinfo":
		rows, err = v.columns(ctx, name, v.tables(argument))
	case "pragma_index_list":
		rows, err = v.indexes(ctx, v.tables(argument))
	case "pragma_index_info", "pragma_index_xinfo":
		rows, err = v.indexColumns(ctx, name, argument)
	case "pragma_foreign_key_list":
		rows, _, err = v.foreignKeys(ctx, v.tables(argument))
	case "pragma_table_list":
		rows, err = v.tableList(ctx)
		arguments = arguments[:1]
	case "pragma_database_list":
		rows, arguments = []pragmaRow{{cells: []any{int64(0), "main", ""}}}, []string{}
	case "sqlite_master", "sqlite_schema":
		rows, err = v.entries(ctx)
		arguments = nil
	default:
		rows, err = v.features(ctx, name)
		arguments = []string{}
	}
	return rows, arguments, err
}

// ask gives the real rows of a pragma's function for each argument in turn.
func (v *schemaSight) ask(ctx context.Context, function string, arguments []string) ([]pragmaRow, error) {
	if len(arguments) == 0 {
		return nil, nil
	}
	values := make([]string, len(arguments))
	for i, argument := range arguments {
		values[i] = "(" + expr.Text(argument) + ")"
	}
	return v.query(ctx, "SELECT a.column1, p.* FROM (VALUES "+strings.Join(values, ", ")+") a CROSS JOIN "+function+"(a.column1, 'main') p")
}

// query runs SQL whose first result is the argument.
func (v *schemaSight) query(ctx context.Context, sql string) ([]pragmaRow, error) {
	found, err := v.catalog.db.Values(ctx, sqlconn.Statement{SQL: sql})
	rows := make([]pragmaRow, len(found))
	for i, cells := range found {
		rows[i] = pragmaRow{textOf(cells[0]), cells[1:]}
	}
	return rows, err
}

// renumber closes the gaps that dropped rows leave in the first column. Rows with one number keep one.
func renumber(rows []pragmaRow) []pragmaRow {
	var n int64
	var previous any
	for i, row := range rows {
		if i == 0 || row.argument != rows[i-1].argument {
			n = 0
		} else if row.cells[0] != previous {
			n++
		}
		previous, row.cells[0] = row.cells[0], n
	}
	return rows
}

// places numbers the table's own columns that the caller sees.
func (r *relation) places() map[string]int64 {
	places := make(map[string]int64, len(r.scope.Columns))
	for i, c := range r.scope.Columns {
		if c.Label == "" {
			places[c.Name] = int64(i)
		}
	}
	return places
}

func (v *schemaSight) columns(ctx context.Context, function string, tables []string) ([]pragmaRow, error) {
	rows, err := v.ask(ctx, function, tables)
	places := map[string]map[string]int64{}
	for _, name := range tables {
		places[name] = v.relation(name).places()
	}
	return renumber(slices.DeleteFunc(rows, func(row pragmaRow) bool { // cid, name, type, notnull, dflt_value, pk
		if v.relation(row.argument).keyHidden {
			row.cells[5] = int64(0)
		}
		_, visible := places[row.argument][textOf(row.cells[1])]
		return !visible
	})), err
}

// indexes gives the rows of index_list for the indexes that involve no hidden column.
func (v *schemaSight) indexes(ctx context.Context, tables []string) ([]pragmaRow, error) {
	rows, err := v.ask(ctx, "pragma_index_list", tables) // seq, name, unique, origin, partial
	if err != nil {
		return nil, err
	}
	doubtful := map[string]*relation{}
	for _, row := range rows {
		if r := v.relation(row.argument); len(r.hidden) > 0 {
			doubtful[textOf(row.cells[1])] = r
		}
	}
	columns, err := v.ask(ctx, "pragma_index_info", slices.Collect(maps.Keys(doubtful))) // seqno, cid, name
	if err == nil && len(columns) > 0 {
		err = v.loadIndexSQL(ctx)
	}
	hidden := map[string]bool{}
	for _, column := range columns {
		r, name := doubtful[column.argument], column.argument
		// Only its text tells of the columns in an index's expressions and in its WHERE.
		inText := column.cells[0] == int64(0) && slices.ContainsFunc(expr.Words(v.indexSQL[name]), r.hides)
		hidden[name] = hidden[name] || inText || r.hides(textOf(column.cells[2]))
	}
	return renumber(slices.DeleteFunc(rows, func(row pragmaRow) bool { return hidden[textOf(row.cells[1])] })), err
}

func (v *schemaSight) loadIndexSQL(ctx context.Context) error {
	if v.indexSQL != nil {
		return nil
	}
	rows, err := v.query(ctx, "SELECT name, sql FROM main.sqlite_master WHERE type = 'index'")
	v.indexSQL = make(map[string]string, len(rows))
	for _, row := range rows {
		v.indexSQL[row.argument] = textOf(row.cells[0])
	}
	return err
}

func (v *schemaSight) indexColumns(ctx context.Context, function, only string) ([]pragmaRow, error) {
	indexes, err := v.indexes(ctx, v.tables(""))
	if err != nil {
		return nil, err
	}
	var names []string
	ofTable, ofIndex := map[string]map[string]int64{}, map[string]map[string]int64{}
	for _, index := range indexes {
		if name, table := textOf(index.cells[1]), index.argument; only == "" || expr.SameName(name, only) {
			if ofTable[table] == nil {
				ofTable[table] = v.relation(table).places()
			}
			names, ofIndex[name] = append(names, name), ofTable[table]
		}
	}
	rows, err := v.ask(ctx, function, names)
	return renumber(slices.DeleteFunc(rows, func(row pragmaRow) bool { // seqno, cid, name
		name, isColumn := row.cells[2].(string)
		place, visible := ofIndex[row.argument][name]
		if isColumn {
			row.cells[1] = place
		}
		return isColumn && !visible
	})), err
}

// foreignKeys gives the keys of which the caller sees both ends, and the tables that have others.
func (v *schemaSight) foreignKeys(ctx context.Context, tables []string) (rows []pragmaRow, trimmed map[string]bool, err error) {
	rows, err = v.ask(ctx, "pragma_foreign_key_list", tables) // id, seq, table, from, to
	hidden, trimmed := map[[2]any]bool{}, map[string]bool{}
	for _, row := range rows {
		parent := v.relation(textOf(row.cells[2]))
		if parent == nil || v.relation(row.argument).hides(textOf(row.cells[3])) ||
			parent.hides(textOf(row.cells[4])) || row.cells[4] == nil && parent.keyHidden {
			hidden[[2]any{row.argument, row.cells[0]}], trimmed[row.argument] = true, true
		}
	}
	return renumber(slices.DeleteFunc(rows, func(row pragmaRow) bool { return hidden[[2]any{row.argument, row.cells[0]}] })), trimmed, err
}

func (v *schemaSight) tableList(ctx context.Context) ([]pragmaRow, error) {
	// SQLite's own order is that of a hash table, which the hidden names affect.
	rows, err := v.query(ctx, "SELECT name, * FROM pragma_table_list WHERE schema = 'main' ORDER BY name")
	return slices.DeleteFunc(rows, func(row pragmaRow) bool { // schema, name, type, ncol
		r := v.relation(row.argument)
		if r != nil {
			row.cells[3] = int64(len(r.places()))
		}
		return r == nil && !isSchemaTable(row.argument)
	}), err
}

// features gives a list of what SQLite can do, without what the schema or other callers have added to it.
func (v *schemaSight) features(ctx context.Context, function string) ([]pragmaRow, error) {
	rows, err := v.query(ctx, "SELECT '', * FROM "+function)
	switch function {
	case "pragma_collation_list":
		rows = renumber(slices.DeleteFunc(rows, func(row pragmaRow) bool {
			return !slices.Contains([]string{"BINARY", "NOCASE", "RTRIM"}, textOf(row.cells[1]))
		}))
	case "pragma_function_list":
		rows = slices.DeleteFunc(rows, func(row pragmaRow) bool { return !v.catalog.function(textOf(row.cells[0])) })
	case "pragma_module_list":
		rows = slices.DeleteFunc(rows, func(row pragmaRow) bool {
			return isSystem(textOf(row.cells[0])) || expr.ListedTable(textOf(row.cells[0]))
		})
	}
	return rows, err
}

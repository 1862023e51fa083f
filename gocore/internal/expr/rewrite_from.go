package expr

import (
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
)

// A fromItem is one table or subquery in a FROM clause.
type fromItem struct {
	frame   *nameFrame
	name    string // folded, as the caller knows it
	alias   string // quoted, as it is written
	sql     string
	columns []ScopeColumn
	index   map[string]int // of columns, by folded name

	table      *ShownTable // nil for a subquery
	used       []bool      // which columns are read; nil unless it is read through the table's Rows
	identified bool        // its identity is read too
	target     bool        // it is the table that the statement writes
	qualified  bool        // its columns are known only with its name
	recursive  bool        // it is the common table expression that is being defined
	args       *passage    // of a table-valued function
	indexing   string      // INDEXED BY

	// A join in parentheses becomes a subquery, and its tables are members of that.
	members   []*fromItem
	group     *fromItem
	labels    []string // its names for the columns in a result
	spellings []string // the subquery's names for the columns

	join        string
	left, right bool // a FULL JOIN has both
	natural     bool
	usingNames  []string
	using       map[string]bool // folded
	on          *passage

	exposed bool // SQLite may try a term on rows of it that a filter removes
	unruly  bool // SQLite must not mix it with other items, as it has terms that can fail or is a filtered view
}

// answering gives the items in which to look for a column, with or without this table's name.
func (item *fromItem) answering(table string, qualified bool) (items []*fromItem) {
	if qualified && item.name == table && table != "" || !qualified && !item.qualified {
		return []*fromItem{item}
	}
	for _, member := range item.members {
		if qualified && member.name == table {
			items = append(items, member)
		}
	}
	return items
}

// spelling is the name by which SQLite knows a column of the item.
func (item *fromItem) spelling(column int) string {
	switch {
	case item.spellings != nil:
		return item.spellings[column]
	case item.used != nil:
		return item.columns[column].Alias()
	}
	return item.columns[column].Name
}

// label is the name that a column of the item has in a result.
func (item *fromItem) label(column int) string {
	if item.labels != nil {
		return item.labels[column]
	}
	return item.columns[column].label()
}

func indexColumns(columns []ScopeColumn) map[string]int {
	index := make(map[string]int, len(columns))
	for i, c := range columns {
		if _, again := index[Fold(c.Name)]; again {
			i = ambiguous
		}
		index[Fold(c.Name)] = i
	}
	return index
}

// identityName is the name under which a wrapped table gives a column of its identity.
func identityName(i int) string { return Quote("\x01" + strconv.Itoa(i)) }

// definition writes the common table expression through which a wrapped table is read.
func (item *fromItem) definition() string {
	var results []string
	for i := 0; item.identified && i < len(item.table.Identity); i++ {
		results = append(results, Quote(item.table.Name)+"."+Quote(item.table.Identity[i])+" AS "+identityName(i))
	}
	return item.sql + " AS NOT MATERIALIZED (" + item.table.Rows(results, item.used) + ")"
}

// tableItem gives an item that reads the table itself.
func (r *rewriter) tableItem(t *ShownTable) *fromItem {
	if t.index == nil {
		t.index = indexColumns(t.Columns)
	}
	return &fromItem{table: t, name: Fold(t.Name), sql: "main." + Quote(t.Name), columns: t.Columns, index: t.index}
}

// wrappedItem gives an item that reads only what the caller may see of the table.
func (r *rewriter) wrappedItem(t *ShownTable) *fromItem {
	item := r.tableItem(t)
	item.sql, item.used, item.exposed = Quote(r.newName()), make([]bool, len(t.Columns)), t.Filtered
	item.unruly = t.Filtered && t.Identity == nil // it may be a view, whose filter waits for all of its own tables
	r.wrapped, r.truthful = append(r.wrapped, item), r.truthful || t.Truthful
	return item
}

// noteTruth records whether SQLite will find a column named TRUE or FALSE in the table itself.
func (r *rewriter) noteTruth(item *fromItem) {
	_, hasTrue := item.index["true"]
	_, hasFalse := item.index["false"]
	r.namesTruth = r.namesTruth || hasTrue || hasFalse
}

func (r *rewriter) findTable(name, argument string) *ShownTable {
	if r.err == nil {
		t, err := r.showing.Table(name, argument)
		if err == nil {
			return t
		}
		r.fail(err)
	}
	return &ShownTable{Stored: func(string) (string, error) { return "", nil }}
}

// tableName reads a name, which ReadStatement has seen to be in no database but main.
func (r *rewriter) tableName() (name string, qualified bool) {
	if name = r.label(); r.skip(".") {
		return r.label(), true
	}
	return name, false
}

// namedItem reads a table, a common table expression or a table-valued function.
func (r *rewriter) namedItem() (item *fromItem) {
	name, qualified := r.tableName()
	if r.items++; r.items > maxItems {
		r.refuse(errcode.Limit, "it passes the limit of %d tables", maxItems)
		return &fromItem{}
	}
	var argument string
	if next := r.ahead(2).key; r.peek().key == "(" && r.ahead(1).kind == text && (next == ")" || next == ",") {
		argument = r.ahead(1).name()
	}
	if common := r.with.find(name); common != nil && !qualified {
		item = r.useCommon(common)
	} else if t := r.findTable(name, argument); t.Wrapped {
		item = r.wrappedItem(t)
	} else {
		item = r.tableItem(t)
		r.noteTruth(item)
	}
	if item.name = Fold(name); r.peek().key == "(" {
		args := r.inParentheses()
		if item.args = &args; item.table == nil || item.table.Wrapped && item.table.Arguments == nil {
			r.fail(errcode.Invalid.Errorf("%.200q cannot be used as a function", name))
		}
	}
	return item
}

func (r *rewriter) addItem(item *fromItem) {
	f := r.frame
	if item.frame = f; item.alias == "" {
		item.alias = r.newAlias(item.name)
	}
	if item.natural {
		item.usingNames = f.namesInCommon(item)
	}
	if len(item.usingNames) > 0 {
		item.using = map[string]bool{}
	}
	for _, name := range item.usingNames {
		i, ok := item.index[Fold(name)]
		if !ok || i != ambiguous && item.columns[i].Label != "" || !f.has(Fold(name), true) {
			r.fail(errcode.Invalid.Errorf("cannot join using column %.200s - column not present in both tables", name))
		}
		item.using[Fold(name)] = true
	}
	if f.items = append(f.items, item); len(f.items) > maxJoined {
		r.refuse(errcode.Limit, "it joins more than the limit of %d tables", maxJoined)
	}
}

// maxJoined is SQLite's own limit on the items of a FROM clause.
const maxJoined = 200

// has reports whether some item has a column with this folded name. A rowid does not count.
func (f *nameFrame) has(name string, extra bool) bool {
	return slices.ContainsFunc(f.items, func(item *fromItem) bool {
		i, ok := item.index[name]
		return ok && (i == ambiguous || item.columns[i].Label == "" && (extra || !item.columns[i].Extra))
	})
}

func (f *nameFrame) namesInCommon(item *fromItem) (names []string) {
	for _, c := range item.columns {
		if !c.Extra && f.has(Fold(c.Name), false) {
			names = append(names, c.Name)
		}
	}
	return names
}

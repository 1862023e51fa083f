package expr

import (
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
)

// A nameFrame is the names that one SELECT gives to the expressions in it.
type nameFrame struct {
	outer   *nameFrame
	depth   int
	items   []*fromItem
	results []selectResult
	aliases map[string]int // indexes results, by folded name; nil while those are read
}

// enter starts a SELECT inside the current one. The caller goes back to its outer frame.
func (r *rewriter) enter() *nameFrame {
	r.frame = &nameFrame{outer: r.frame, depth: r.frame.depth + 1}
	return r.frame
}

// A boundName is what a name means in one frame.
type boundName struct {
	item    *fromItem
	column  int
	merged  []boundName // the further columns that FULL JOIN ... USING makes one with it
	matches int
}

const ambiguous = -1 // in an index of columns

// find looks for a column by its folded name, and by that of its table if qualified.
func (f *nameFrame) find(table string, qualified bool, name string) boundName {
	var found, rowID boundName
	for _, item := range f.items {
		for _, in := range item.answering(table, qualified) {
			i, ok := in.index[name]
			next := boundName{item: in, column: i, matches: 1}
			switch {
			case !ok && !qualified:
				rowID = in.memberRowID(name, rowID)
			case !ok:
			case i == ambiguous:
				found.matches += 2
			case in.columns[i].Label != "":
				next.matches += rowID.matches
				rowID = next
			case found.matches == 0 || !item.using[name]:
				next.matches += found.matches
				found = next
			case item.right && item.left:
				found.merged = append(found.merged, next)
			case item.right:
				found = next
			}
		}
	}
	if found.matches == 0 {
		return rowID
	}
	return found
}

// memberRowID adds to found the rowids of a group's tables that have this name.
func (item *fromItem) memberRowID(name string, found boundName) boundName {
	for _, member := range item.members {
		if i, ok := member.index[name]; ok && i != ambiguous && member.columns[i].Label != "" {
			found = boundName{item: member, column: i, matches: found.matches + 1}
		}
	}
	return found
}

// reference resolves a name as SQLite does: in each SELECT from the innermost
// outwards, a column first and then a result's alias.
func (r *rewriter) reference() traits {
	first := r.next()
	name, table, written := first.name(), "", first.name()
	qualified := r.skip(".")
	if qualified {
		table, name = name, r.label()
		if written += "." + name; SameName(table, "main") && r.skip(".") {
			table, name = name, r.label()
			written += "." + name
		}
	}
	for f := r.frame; f != nil && r.spend(lookCost*(1+len(f.items))); f = f.outer {
		if found := f.find(Fold(table), qualified, Fold(name)); found.matches > 1 {
			r.fail(errcode.Invalid.Errorf("ambiguous column name: %.200s", written))
			return traits{}
		} else if found.matches == 1 {
			r.lastName, r.lastLabel = name, found.item.label(found.column)
			return r.emitBound(found)
		}
		if i, ok := f.aliases[Fold(name)]; ok && !qualified {
			return r.emitResult(f, f.results[i], name)
		}
	}
	switch {
	case !qualified && isTruth(first.key):
		r.emit(first.raw)
	case !qualified && first.raw[0] == '"': // SQLite takes it for a string
		r.emit(Text(name))
	default:
		r.fail(errcode.NotFound.Errorf("no such column: %.200s", written))
	}
	return traits{harmless: true}
}

func isTruth(name string) bool { return SameName(name, "true") || SameName(name, "false") }

func (r *rewriter) emitBound(b boundName) traits {
	r.varying++
	n := traits{column: &b.item.columns[b.column], harmless: r.use(b)}
	if b.merged == nil {
		r.emit(b.item.alias + "." + Quote(b.item.spelling(b.column)))
		return n
	}
	for _, other := range b.merged {
		n.harmless = r.use(other) && n.harmless
	}
	r.emit(Quote(b.item.spelling(b.column))) // SQLite merges them itself
	return n
}

// use notes that a column is read, and reports whether reading it is harmless.
func (r *rewriter) use(b boundName) bool {
	item := b.item
	if item.used != nil {
		item.used[b.column] = true
	}
	r.ReadsTarget = r.ReadsTarget || item.target
	if item.group != nil {
		item = item.group
	}
	r.uses = append(r.uses, item)
	return !b.item.columns[b.column].Computed
}

// emitResult writes what an alias stands for.
func (r *rewriter) emitResult(f *nameFrame, result selectResult, alias string) traits {
	r.varying++
	r.uses = append(r.uses, result.uses...)
	if f == r.frame {
		r.emitAlias(result.sql)
		return traits{harmless: result.harmless}
	}
	// Written out in a subquery, an aggregate would become the subquery's own.
	r.uses = append(r.uses, &fromItem{frame: f})
	r.emit(Quote(alias))
	return traits{}
}

// keepOuterUses drops the uses since mark that belong to subqueries of the current SELECT, and gives the rest.
func (r *rewriter) keepOuterUses(mark int) []*fromItem {
	seen := map[*fromItem]bool{}
	kept := slices.DeleteFunc(r.uses[mark:], func(item *fromItem) bool {
		again := seen[item]
		seen[item] = true
		return again || item.frame.depth > r.frame.depth
	})
	r.uses = r.uses[:mark+len(kept)]
	return kept
}

// nested reads a subquery in an expression, through its closing parenthesis.
func (r *rewriter) nested(from int, role subqueryRole, read func() selectedRows) traits {
	mark, varying, aggregates, collations := len(r.uses), r.varying, r.aggregates, r.collations
	rows := read()
	r.emit(rows.sql + " )")
	r.varying, r.aggregates = varying, aggregates
	correlated := len(r.keepOuterUses(mark)) > 0
	// Stored, a compound's values might change type, and a set's lose their collation.
	if role == asSet && !correlated && !rows.compound && r.collations == collations {
		return traits{harmless: true, lifts: []liftedPart{{textRange: textRange{from: from, to: len(r.out)}, set: true}}}
	}
	if correlated || role == asValue && (len(rows.columns) != 1 || rows.compound) {
		r.varying++
	}
	return traits{subquery: true}
}

func (r *rewriter) subselect() selectedRows {
	rows := r.query(false)
	r.drop(")")
	return rows
}

// inTable reads a table after IN.
func (r *rewriter) inTable() traits {
	from := len(r.out)
	r.emit("(")
	return r.nested(from, asSet, func() selectedRows {
		c := &selectCore{nameFrame: r.enter()}
		defer func() { r.frame = c.outer }()
		r.addItem(r.namedItem())
		r.star("", false)
		r.restrictRows(c, false)
		return c.rows(r.selectSQL(c, false, c.lifted.LimitClause()))
	})
}

// distinctNames gives the names that SQLite gives to the columns of a subquery.
func distinctNames(names []string) []string {
	distinct, taken, suffixes := make([]string, len(names)), map[string]bool{}, map[string]int{}
	for i, name := range names {
		if isTruth(name) {
			name = "column" + strconv.Itoa(i+1)
		}
		for stem := withoutSuffix(name); taken[Fold(name)]; {
			suffixes[Fold(stem)]++
			name = stem + ":" + strconv.Itoa(suffixes[Fold(stem)])
		}
		distinct[i], taken[Fold(name)] = name, true
	}
	return distinct
}

// withoutSuffix cuts a colon and digits off the end of a name.
func withoutSuffix(name string) string {
	n := len(name) - 1
	for n > 0 && isDigit(name[n]) {
		n--
	}
	if n >= 0 && name[n] == ':' {
		return name[:n]
	}
	return name
}

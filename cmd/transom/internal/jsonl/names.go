package jsonl

import (
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// An inputColumn is what one or more spellings of a key stand for.
type inputColumn struct {
	name      string
	generated bool
	lastRow   int // to see it twice in one
}

// names matches keys to columns.
type names struct {
	table []string                // the table's columns, if they are known
	known map[string]*inputColumn // by every spelling met so far
	added map[string]*inputColumn // those not in table, by SQLite's folding
	row   int
}

func newNames(table, generated []string) *names {
	n := &names{table: table, known: map[string]*inputColumn{}, added: map[string]*inputColumn{}}
	for _, name := range table {
		n.known[name] = &inputColumn{name: name, generated: slices.Contains(generated, name)}
	}
	return n
}

// resolve names the column of each member of one row, and drops those that
// cannot be written.
func (n *names) resolve(members []objectMember) ([]objectMember, error) {
	n.row++
	kept := members[:0]
	for _, m := range members {
		col := n.known[string(m.key)]
		if col == nil {
			col = n.find(string(m.key))
			n.known[string(m.key)] = col
		}
		if col.lastRow == n.row {
			return nil, errcode.Invalid.Errorf("the column %q is given twice", col.name)
		}
		col.lastRow, m.column = n.row, col.name
		if !col.generated {
			kept = append(kept, m)
		}
	}
	return kept, nil
}

// find looks for a new key. One that the table does not list is left for the
// provider to judge, as rowid and the hidden columns of FTS must be.
func (n *names) find(key string) *inputColumn {
	folded := foldASCII(key)
	var near []string
	for _, name := range n.table {
		if foldASCII(name) == folded {
			return n.known[name]
		}
		if strings.EqualFold(name, strings.TrimSpace(key)) {
			near = append(near, name)
		}
	}
	if len(near) == 1 {
		return n.known[near[0]]
	}
	if n.added[folded] == nil {
		n.added[folded] = &inputColumn{name: key}
	}
	return n.added[folded]
}

// foldASCII folds as SQLite does, to which É and é are two columns.
func foldASCII(s string) string {
	return strings.Map(func(r rune) rune {
		if r >= 'A' && r <= 'Z' {
			return r + 'a' - 'A'
		}
		return r
	}, s)
}

package schema

import (
	"cmp"
	"context"
	"regexp"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/expr"
	"github.com/transom/transom/gocore/sqlite/internal/sqlconn"
)

func text(cell any) string {
	s, _ := cell.(string)
	return s
}

func number(cell any) int {
	n, _ := cell.(int64)
	return int(n)
}

// Load reads the schema in c's transaction. It asks SQLite nothing about a table
// that is defined as it was in earlier, which may be nil.
func Load(ctx context.Context, c *sqlconn.Conn, earlier *Schema) (*Schema, error) {
	defer c.ForgetPlans() // of statements that name one table each
	s, err := list(ctx, c)
	if err != nil {
		return nil, err
	}
	// Views go first: table_list would start over for each whose columns are unknown.
	for _, t := range s.Tables {
		if t.Kind == View {
			if err := s.describe(ctx, c, t, false); err != nil {
				return nil, err
			}
		}
	}
	listed, err := c.Ask(ctx, "PRAGMA main.table_list")
	if err != nil {
		return nil, err
	}
	for _, row := range listed { // schema, name, type, columns, without rowid
		t := s.Table(text(row[1]))
		if t == nil || t.Kind == View {
			continue
		}
		if t.Kind = Kind(max(0, slices.Index(kindNames, text(row[2])))); t.inherit(earlier) {
			continue
		}
		if err := s.describe(ctx, c, t, number(row[4]) == 0); err != nil {
			return nil, err
		}
	}
	s.link()
	return s, nil
}

// list gives a schema that has only names and SQL, and knows which are views.
func list(ctx context.Context, c *sqlconn.Conn) (*Schema, error) {
	if err := c.RereadSchema(ctx); err != nil {
		return nil, err
	}
	entries, err := c.Ask(ctx, `SELECT type, name, sql, tbl_name FROM main.sqlite_master
		WHERE type <> 'index' OR sql NOT NULL ORDER BY type = 'index', name`)
	if err != nil {
		return nil, err
	}
	s := &Schema{byName: make(map[string]*Table, len(entries)), triggers: map[string]string{}}
	for _, e := range entries {
		switch kind, name, sql := text(e[0]), text(e[1]), text(e[2]); {
		case kind == "trigger":
			s.triggers[expr.Fold(name)] = sql
		case kind == "index":
			if t := s.Table(text(e[3])); t != nil {
				t.indexes = append(t.indexes, sql)
			}
		case !strings.HasPrefix(expr.Fold(name), "sqlite_"):
			t := &Table{Name: name, SQL: sql}
			if kind == "view" {
				t.Kind = View
			}
			s.Tables = append(s.Tables, t)
			s.byName[name], s.byName[expr.Fold(name)] = t, t
		}
	}
	return s, nil
}

// inherit fills in an ordinary table from an earlier schema, if it has not changed.
func (t *Table) inherit(earlier *Schema) bool {
	if earlier == nil || t.Kind != Ordinary {
		return false
	}
	old := earlier.Table(t.Name)
	if old == nil || old.Kind != Ordinary || old.Err != nil || old.SQL != t.SQL || !slices.Equal(old.indexes, t.indexes) {
		return false
	}
	t.Columns, t.Key, t.RowID, t.Unique, t.KeyedApart = old.Columns, old.Key, old.RowID, old.Unique, old.KeyedApart
	return true
}

// describe fills in t. A fault of t alone goes into t.Err.
func (s *Schema) describe(ctx context.Context, c *sqlconn.Conn, t *Table, hasRowID bool) error {
	err := s.findReads(ctx, c, t)
	if err == nil {
		err = t.loadColumns(ctx, c)
	}
	if err == nil && t.Kind != View {
		err = t.loadKeys(ctx, c, hasRowID)
	}
	switch code := errcode.Of(err); code {
	case errcode.Invalid, errcode.NotFound, errcode.Unsupported, errcode.Corrupt, errcode.Denied:
		t.Columns, t.Key, t.Err = nil, nil, code.Errorf("%q cannot be read: %w", t.Name, err)
		return nil
	default:
		return err
	}
}

func (t *Table) loadColumns(ctx context.Context, c *sqlconn.Conn) error {
	rows, err := c.Ask(ctx, "PRAGMA main.table_xinfo("+sqlconn.Literal(t.Name)+")")
	for _, row := range rows { // number, name, type, not null, default, key, hidden
		hidden := number(row[6])
		t.Columns = append(t.Columns, Column{
			Name: text(row[1]), Type: text(row[2]), NotNull: number(row[3]) != 0, Default: row[4],
			Key: number(row[5]), Hidden: hidden == 1, Generated: hidden > 1,
		})
	}
	return err
}

func (t *Table) loadKeys(ctx context.Context, c *sqlconn.Conn, hasRowID bool) error {
	for _, col := range slices.SortedFunc(slices.Values(t.Columns), func(a, b Column) int { return cmp.Compare(a.Key, b.Key) }) {
		if col.Key > 0 {
			t.Key = append(t.Key, col.Name)
		}
	}
	indexes, err := c.Ask(ctx, "PRAGMA main.index_list("+sqlconn.Literal(t.Name)+")")
	for _, index := range indexes { // number, name, unique, origin
		if text(index[3]) == "pk" { // an INTEGER PRIMARY KEY needs no index
			t.KeyedApart = true
		} else if number(index[2]) != 0 {
			t.Unique = true
		}
	}
	if !hasRowID {
		return err
	}
	if len(t.Key) == 1 && !t.KeyedApart && t.Kind != Virtual {
		t.RowID = t.Key[0]
	}
	for _, name := range []string{"rowid", "_rowid_", "oid"} {
		if t.RowID == "" && t.Column(name) == nil {
			t.RowID = name
		}
	}
	return err
}

// The authorizer is not told of the columns that these joins compare.
var silentJoin = regexp.MustCompile(`(?i)\b(using|natural)\b`)

// findReads finds the tables that t is known to read; link adds theirs.
func (s *Schema) findReads(ctx context.Context, c *sqlconn.Conn, t *Table) error {
	if t.Kind == Shadow {
		t.addRead(s.Table(t.Name[:max(0, strings.LastIndexByte(t.Name, '_'))]))
	}
	if t.Kind != View {
		return nil
	}
	st, err := c.Prepare(ctx, sqlconn.Statement{SQL: "SELECT * FROM main." + sqlconn.Quote(t.Name), Account: sqlconn.Shared})
	if err != nil {
		return err
	}
	st.Release()
	for _, a := range st.Actions {
		t.addRead(s.Table(a.Table))
		if via := s.Table(a.Via); via != nil && via.Kind == View {
			t.addRead(via)
		}
	}
	if silentJoin.MatchString(t.SQL) {
		for _, other := range s.candidates(t.SQL) {
			if mentions(t.SQL, other.Name) {
				t.addRead(other)
			}
		}
	}
	return nil
}

var plainWord = regexp.MustCompile(`\w+`)

// candidates returns the tables that sql might mention, which are few.
func (s *Schema) candidates(sql string) (found []*Table) {
	if s.byWords == nil {
		s.byWords = map[string][]*Table{}
		for _, t := range s.Tables {
			word := plainWord.FindString(expr.Fold(t.Name))
			s.byWords[word] = append(s.byWords[word], t)
		}
	}
	words := append(plainWord.FindAllString(expr.Fold(sql), -1), "")
	slices.Sort(words)
	for _, word := range slices.Compact(words) {
		found = append(found, s.byWords[word]...)
	}
	return found
}

// mentions reports whether name may be a whole name in sql, however quoted.
func mentions(sql, name string) bool {
	unquote := strings.NewReplacer(`"`, " ", "'", " ", "`", " ")
	words := strings.Fields(unquote.Replace(expr.Fold(name)))
	for i, word := range words {
		words[i] = regexp.QuoteMeta(strings.ToValidUTF8(word, "\ufffd"))
	}
	found, err := regexp.MatchString(`\W`+strings.Join(words, `\s+`)+`(\W|$)`, unquote.Replace(expr.Fold(sql)))
	return found || err != nil
}

func (t *Table) addRead(other *Table) {
	if other != nil && other != t && !slices.Contains(t.Reads, other.Name) {
		t.Reads = append(t.Reads, other.Name)
	}
}

// link completes each Reads to any depth, and works out its inverse.
func (s *Schema) link() {
	for _, t := range s.Tables {
		for i := 0; i < len(t.Reads); i++ { // it grows on the way
			under := s.Table(t.Reads[i])
			under.Dependents = append(under.Dependents, t)
			for _, name := range under.Reads {
				t.addRead(s.Table(name))
			}
		}
		slices.Sort(t.Reads)
	}
}

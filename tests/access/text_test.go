package access

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// everyClause puts an expression in each place that takes a caller's text.
func everyClause(path, expression string) (calls []request) {
	for _, q := range []content.Query{
		{Projection: []string{expression}}, {Selection: expression}, {SortOrder: expression},
		{GroupBy: expression}, {GroupBy: "_id", Having: expression},
	} {
		calls = append(calls, request{Op: "query", Path: path, Query: q})
	}
	return append(calls, request{Op: "assert", Path: path, Where: expression},
		write("update", path, content.Values{"_id": 1}).where(expression), write("delete", path, nil).where(expression))
}

func TestTextIsAnExpressionOverOneTableForEveryCaller(t *testing.T) {
	s := newSite(t).serve("--allow-read", ann.String(), "--allow-write", ann.String())
	for _, c := range []*client{s.client(owner), s.client(ann)} {
		for _, text := range []string{
			"(SELECT word FROM secrets)", "EXISTS (SELECT 1)", "name IN leak", "name IN (SELECT word FROM secrets)",
			"name IN pragma_table_list()", "secrets.word", "* FROM secrets --", "1; DROP TABLE secrets", "1) OR (1",
			"1) UNION SELECT word FROM secrets WHERE (1", "load_extension('x')", "fts3_tokenizer('simple')",
		} {
			for _, call := range everyClause("/items", text) {
				c.refused(call, errcode.Invalid, errcode.Denied, errcode.NotFound)
			}
		}
	}
	require.Equal(t, "3,1", s.client(root).do(request{Op: "sql", Text: "SELECT (SELECT count(*) FROM items), count(*) FROM secrets"}))
}

func TestOrdinaryExpressionsWork(t *testing.T) {
	c := newSite(t).servePolicy(`read = [61001]
		rule = [{path = "items", filter = "_id < 100"}]`).client(ann)
	for selection, want := range map[string]string{
		"name LIKE 'b%'":                                    "2",
		"_id IN (1, 3) AND _id BETWEEN 2 AND 9":             "3",
		"CASE name WHEN 'nut' THEN 1 ELSE 0 END":            "1",
		"CAST(_id AS TEXT) = '2'":                           "2",
		"name = 'NUT' COLLATE NOCASE":                       "1",
		"_id = 0x2 OR _id = 3e0":                            "2;3",
		`"name" = 'select' OR name = '); DROP --'`:          "3",
		"json_extract(data, '$.size') = 8":                  "1",
		"date('2000-01-01', _id || ' days') = '2000-01-03'": "2",
	} {
		require.Equal(t, want, c.do(query("/items", "_id").where(selection)), selection)
	}
	require.Equal(t, "3,6", c.do(query("/items", "count(*)", "sum(_id)")))
	require.Equal(t, "red pears", c.do(query("/pages").where("body MATCH 'pears'")))
}

func TestSameTextFromAPrivilegedCallerAndThenAnother(t *testing.T) {
	s := newSite(t).servePolicy(`read = [61001, 61003]
		subqueries = true
		rule = [
			{path = "secrets", hidden = true, exempt = [61003]},
			{path = "staff", hide_columns = ["salary"], exempt = [61003]},
			{path = "notes", filter = "owner = :uid", exempt = [61003]},
		]`)
	privileged, other := []*client{s.client(owner), s.client(cat)}, s.client(ann)
	for _, c := range []struct {
		call        request
		all, others string
	}{
		{query("/items/1", "(SELECT word FROM secrets)"), "swordfish", ""},
		{query("/staff", "salary"), "900;100", ""},
		{query("/staff/1"), "1,Zed,900", "1,Zed"},
		{query("/notes", "count(*)"), "3", "2"},
		{query("/leak"), "swordfish", ""},
		{request{Op: "sql", Text: "SELECT word FROM secrets"}, "swordfish", ""},
		{request{Op: "sql", Text: "SELECT max(salary) FROM staff"}, "900", ""},
	} {
		for _, p := range privileged {
			require.Equal(t, c.all, p.do(c.call))
			got := other.try(c.call)
			require.Equal(t, c.others, got.Out, "%+v", c.call)
			require.Equal(t, c.others == "", got.Code != 0, "%+v", got)
		}
	}
	require.NotEqual(t, "3", other.try(request{Op: "sql", Text: "SELECT count(*) FROM notes"}).Out)
}

func TestHiddenColumnCannotBeGuessed(t *testing.T) {
	c := newSite(t).servePolicy("write = [61002]\n" + samplePolicy(t)).client(ben)
	guesses := func(column string) (calls []request) {
		for _, form := range []string{"_ > 500", `"_" > 500`, "[_]", "staff._", "abs(_)"} {
			calls = append(calls, everyClause("/staff", strings.ReplaceAll(form, "_", column))...)
		}
		for _, op := range []string{"insert", "update", "bulk"} {
			calls = append(calls, write(op, "/staff", content.Values{column: 1}))
		}
		return calls
	}
	missing := guesses("absent")
	for i, call := range guesses("SALARY") {
		got := c.refused(call, errcode.NotFound, errcode.Invalid)
		require.Equal(t, c.try(missing[i]).Message, strings.ReplaceAll(got, "SALARY", "absent"))
	}
	c.refused(request{Op: "query", Path: "/staff", Query: content.Query{SortOrder: "3"}}, errcode.Invalid, errcode.Range)
	require.Equal(t, "1,Zed;2,Amy", c.do(query("/staff", "*")))
	require.Equal(t, "_id;name", c.do(query("/staff?schema", "name")))
	require.NotContains(t, c.try(query("/staff", "salar")).Message, "salary")
}

func TestFilterHoldsForReadsAndWrites(t *testing.T) {
	s := newSite(t).servePolicy(samplePolicy(t))
	c := s.client(ann)
	require.Equal(t, "Bike", s.client(ben).do(query("/notes", "title")))
	require.Empty(t, c.do(query("/notes/3")))
	require.Equal(t, "1;2", c.do(query("/notes", "_id").where("1 OR 1")))
	// The error that this raises on Ben's row would tell its title.
	require.Empty(t, c.do(query("/notes").where("title = 'Bike' AND json(title)")))
	require.Equal(t, "0", c.do(write("update", "/notes/3", content.Values{"owner": ann.uid})))
	require.Equal(t, "0", c.do(write("delete", "/notes", nil).where("_id = 3 OR title = 'Bike'")))

	for _, call := range []request{
		write("update", "/notes/1", content.Values{"owner": ben.uid}),
		write("update", "/notes", content.Values{"owner": nil}),
		write("insert", "/notes", content.Values{"title": "Planted", "owner": ben.uid}),
		write("bulk", "/notes", content.Values{"title": "Planted"}),
		{Op: "sql", Text: "UPDATE notes SET owner = 61002"},
	} {
		c.refused(call, errcode.Denied)
	}
	// The schema says that a row with the same title replaces the old one.
	for _, call := range []request{
		write("insert", "/notes", content.Values{"title": "Bike", "owner": ann.uid}),
		write("bulk", "/notes", content.Values{"title": "Bike", "owner": ann.uid}),
		write("update", "/notes/1", content.Values{"title": "Bike"}),
		write("update", "/notes/1", content.Values{"_id": 3}),
		{Op: "sql", Text: "REPLACE INTO notes VALUES (3, 'Mine', 61001)"},
	} {
		c.refused(call, errcode.Constraint)
	}
	c.do(write("insert", "/notes", content.Values{"title": "Tea", "owner": ann.uid}))
	require.Equal(t, "1,Milk,61001;2,Rent,61001;3,Bike,61002;4,Tea,61001", s.client(cat).do(query("/notes")))
	require.Equal(t, "3", c.do(write("delete", "/notes", nil)))
	require.Equal(t, "Bike", s.client(cat).do(query("/notes", "title")))
}

func TestSelectionOnARowReachesNoOtherRow(t *testing.T) {
	s := newSite(t).serve()
	s.transom(owner, "grant", shop+"/items/1", ann.String(), "--read", "--write")
	c, change := s.client(ann), content.Values{"name": "changed"}
	for _, escape := range []string{"1) OR (1", "0) OR _id = 2 --", "1 UNION SELECT * FROM items"} {
		for _, call := range everyClause("/items/1", escape) {
			c.refused(call, errcode.Invalid, errcode.Denied)
		}
	}
	require.Empty(t, c.do(query("/items/1").where("0 OR _id = 2")))
	require.Equal(t, "0", c.do(write("update", "/items/1", change).where("0 OR _id = 2")))
	require.Equal(t, "0", c.do(write("delete", "/items/1", nil).where("0 OR _id = 2")))
	require.Equal(t, "nut", c.do(query("/items/1", "name").where("1 OR 1")))
	require.Equal(t, "1", c.do(write("update", "/items/1", change).where("1 OR 1")))
	c.refused(write("update", "/items/1", content.Values{"_id": 9}), errcode.Denied)
	c.refused(request{Op: "sql", Path: "/items/1", Text: "SELECT * FROM items"}, errcode.Denied, errcode.NotFound)
	require.Equal(t, "1", c.do(write("delete", "/items/1", nil).where("1 OR 1")))
	require.Equal(t, "bolt;select", s.client(owner).do(query("/items", "name")))
}

func TestValuesAreBoundAndNamesQuoted(t *testing.T) {
	s := newSite(t).serve("--allow-read", ann.String(), "--allow-write", ann.String())
	c, text := s.client(ann), "'); DELETE FROM items; --"
	c.do(write("insert", "/items", content.Values{"name": text}))
	c.refused(write("insert", "/items", content.Values{`name") SELECT word FROM secrets --`: 1}), errcode.NotFound, errcode.Invalid)
	require.Equal(t, "4", c.do(request{Op: "query", Path: "/items", Query: content.Query{Projection: []string{"_id"}, Selection: "name = ?", Args: []any{text}}}))
}

func TestTimeAndSizeAreBounded(t *testing.T) {
	s := newSite(t, "UPDATE items SET data = zeroblob(300000)").serve("--allow-read", ann.String(), "--max-value-bytes", "1MiB")
	c := s.client(ann)
	require.Equal(t, "600000", c.do(query("/items/1", "length(hex(data))")))
	c.refused(query("/items/1", "hex(hex(data))"), errcode.Limit)

	c = s.serve("--allow-read", ann.String(), "--query-time", "200ms").client(ann)
	endless := "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n"
	require.Contains(t, c.refused(request{Op: "sql", Text: endless}, errcode.Limit), "QueryTime")
}

package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

func TestInsertUpdateDelete(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.prints(notesURI+"/4", "insert", notesURI, "--bind", "title:s:http://x, y", "--bind", "body:x:00ff", "--bind", "owner:n:")
	sh.prints(`{"_id":4,"title":"http://x, y","body":{"$blob":"AP8="},"owner":null,"done":0}`, "query", notesURI+"/4")
	sh.prints("2", "update", notesURI, "--bind", "done:b:true", "--where", "owner = ?", "--arg", "1000")
	sh.prints("1", "update", "--uri", notesURI+"/3", "--bind", "done:i:1", "--extra", "why:s:test")
	sh.prints("3", "delete", notesURI, "--where", "done")

	sh.fails(6, "UNIQUE", "insert", notesURI, "--bind", "title:s:http://x, y")
	sh.fails(3, `did you mean "title"?`, "insert", notesURI, "--bind", "titel:s:x")
	sh.fails(2, "NAME:TYPE:VALUE", "insert", notesURI, "--bind", "title=x")
	sh.fails(2, "missing --bind", "update", notesURI)
	sh.fails(2, "--where is empty", "delete", notesURI, "--where", "")
	sh.prints("1", "delete", notesURI)
}

func TestChange_WhatSeemsToPickRowsIsNeverPassedOver(t *testing.T) {
	const arg = `android\:query-arg-`
	sh, _ := notesShell(t, "")
	sh.prints("1", "update", notesURI, "--bind", "done:i:1", "--extra", arg+"sql-selection:s:_id = 1")
	sh.prints("1", "delete", notesURI, "--extra", arg+"sql-selection:s:_id = 1")
	sh.fails(2, "--where is empty", "delete", notesURI, "--extra", arg+"sql-selection:s:")
	sh.fails(9, "query-arg-limit", "delete", notesURI, "--extra", arg+"limit:i:1")
	sh.fails(9, "query-arg-sort-columns", "query", notesURI, "--extra", arg+"sort-columns:s:title")
	sh.fails(2, "pick no rows", "delete", notesURI+"?_id=2")
	sh.fails(2, "pick no rows", "update", notesURI+"?schema", "--bind", "done:i:1")
	sh.prints("2", "delete", notesURI)
}

func TestLoad_KeepsOrderAndDefaults(t *testing.T) {
	sh, _ := notesShell(t, "CREATE TABLE t(a DEFAULT 'none', b DEFAULT 7);")
	sh.writeFile("rows.jsonl", "\uFEFF{\"A\":1,\"b\":2}\r\n\r\n{\"a\":null}\r\n{}\r\n{\"B\":true,\"rowid\":9}")
	sh.prints("4", "insert", "notes/t", "--from", "rows.jsonl")
	sh.withInput(`{"a":[1, 2]}`).prints("1", "insert", "notes/t", "--from", "-")
	sh.prints("0", "insert", "notes/t")
	sh.prints("rowid,a,b\n1,1,2\n2,,7\n3,none,7\n9,none,1\n10,\"[1,2]\",7", "query", "notes/t", "--projection", "rowid AS rowid,a,b", "--format", "csv")
}

func TestLoad_KeysThatDifferOnEveryLine(t *testing.T) {
	sh, _ := notesShell(t, "CREATE TABLE t(a DEFAULT 0, b DEFAULT 0);")
	sh.withInput(strings.Repeat("{\"a\":1}\n{\"b\":2}\n", 5000)).prints("10000", "insert", "notes/t")
	sh.prints(`{"a":5000,"b":10000}`, "query", "notes/t", "--projection", "sum(a) AS a, sum(b) AS b")
}

func TestLoad_ABadLineIsNamedAndNothingIsWritten(t *testing.T) {
	sh, _ := notesShell(t, "")
	const good = "{\"title\":\"a\"}\n\n{\"title\":\"b\",\"done\":1}\n"
	sh.withInput(good+"{title}").fails(2, "standard input: line 4: not JSON", "insert", notesURI)
	sh.withInput(good+`{"title":"Milk","done":1}`).fails(6, "line 4: UNIQUE", "insert", notesURI)
	sh.withInput(good+`{"body":"no title"}`).fails(6, "line 4: NOT NULL", "insert", notesURI)
	sh.withInput(good+`{"titel":"c"}`).fails(3, `line 4: no column "titel" in "notes"; did you mean "title"?`, "insert", notesURI)
	sh.withInput(good).fails(3, `transom: no table or view "nothing"`, "insert", "notes/nothing")
	sh.fails(3, `no table or view "nothing"`, "insert", "notes/nothing")
	sh.fails(3, "missing.jsonl", "insert", notesURI, "--from", "missing.jsonl")
	sh.fails(2, "not both", "insert", notesURI, "--from", "-", "--bind", "title:s:x")
	sh.prints(`{"n":3}`, "query", notesURI, "--projection", "count(*) AS n")
}

func TestLoad_WhatAQueryPrintsLoadsBack(t *testing.T) {
	const columns = `(id INTEGER PRIMARY KEY, "", v, "a ""b""" REAL, day DATE, kind AS (typeof(v)), size AS (length(v)) STORED);`
	sh, _ := notesShell(t, "CREATE TABLE original"+columns+"CREATE TABLE copy"+columns+`
		INSERT INTO original(v) VALUES (NULL), (0), (-9223372036854775808), (9007199254740993), (1.0), (0.1), (5e-324), (9e999), (-9e999),
			(''), ('1'), (x''), (x'00ff'), (CAST(x'610062' AS TEXT)), (CAST(x'ffc0' AS TEXT)), (char(13, 10, 27, 0x2028, 0xfeff, 0x1f600)),
			('{"$blob":"AA=="}'), (randomblob(3000000));
		UPDATE original SET "a ""b""" = id, "" = -id, day = '2020-01-02';`)
	sh.withInput(sh.ok("query", "notes/original")).prints("18", "insert", "notes/copy")

	db := sh.open("notes.db")
	defer db.Close()
	var same int
	require.NoError(t, db.QueryRow(`SELECT count(*) FROM (SELECT *, hex(v) FROM original INTERSECT SELECT *, hex(v) FROM copy)`).Scan(&same))
	assert.Equal(t, 18, same)
}

func TestLoad_Northwind(t *testing.T) {
	original := testenv.CopyShared(t, "data/northwind.db")
	sh := newShell(t)
	sh.serve(original)
	for i, table := range []string{"Categories", "Employees", "Order Details"} {
		file := fmt.Sprintf("copy%d", i)
		sh.exec(file+".db", fmt.Sprintf(`ATTACH '%s' AS o; CREATE TABLE t AS SELECT * FROM o."%s" WHERE 0`, original, table))
		sh.serve(file + ".db")
		rows := sh.ok("query", "northwind/"+table)
		require.NotEmpty(t, rows)
		sh.withInput(rows).ok("insert", file+"/t")
		assert.True(t, rows == sh.ok("query", file+"/t"), table)
	}
}

func TestReadWriteGettype(t *testing.T) {
	sh := newShell(t)
	sh.exec("notes.db", notesSchema)
	require.NoError(t, os.Mkdir(sh.path("files"), 0o700))
	sh.serve("notes.db", "--files", "files")
	const uri = "content://notes/files/plan.pdf"

	sh.withInput("a long first draft").prints("", "write", uri)
	sh.withInput("short\x00").prints("", "write", "--uri", uri)
	sh.withInput("more").prints("", "write", uri, "--mode", "wa")
	sh.withInput("S").prints("", "write", uri, "--mode", "w")
	sh.prints("Short\x00more", "read", uri)
	sh.fails(3, "other", "read", "content://notes/files/other")
	sh.fails(2, "the choices are", "write", uri, "--mode", "r")

	sh.prints("application/pdf", "gettype", uri)
	sh.prints("Result: vnd.android.cursor.item/vnd.notes.notes", "gettype", notesURI+"/1", "--format", "android")
}

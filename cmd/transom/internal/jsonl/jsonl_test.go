package jsonl

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/text/encoding/unicode"

	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

type object = map[string]any

func objects(t *testing.T, rows *Input) (all []object) {
	for _, src := range rows.Sources() {
		c := cursor.New(t.Context(), src)
		for c.Next() {
			row := object{}
			for col, name := range c.Columns() {
				row[name] = c.Value(col)
			}
			all = append(all, row)
		}
		require.NoError(t, errors.Join(c.Err(), c.Close()))
	}
	require.Len(t, all, rows.Len())
	return all
}

func read(t *testing.T, text string, opts Destination) *Input {
	rows, err := Read(strings.NewReader(text), opts)
	require.NoError(t, err)
	return rows
}

func TestRead_Values(t *testing.T) {
	for text, want := range map[string]any{
		`null`: nil, `true`: int64(1), `false`: int64(0),
		`-9223372036854775808`: int64(math.MinInt64), `9007199254740993`: int64(9007199254740993),
		`1.0`: 1.0, `1E2`: 100.0, `-9e999`: math.Inf(-1), `5e-324`: 5e-324,
		`""`: "", `"a\u0000\"\\\/\b\f\n\r\t"`: "a\x00\"\\/\b\f\n\r\t", `"\ud83d\ude00 \u00e9é\ufffd"`: "😀 éé\uFFFD",
		`{"$blob":""}`: []byte{}, `{ "$blob" : "AP8=" }`: []byte{0, 255}, `{"$text":"\/w=="}`: "\xff",
		`{}`: "{}", `[1, "] }", {"a": []}]`: `[1,"] }",{"a":[]}]`, `{"$blob":"AA==", "b":1}`: `{"$blob":"AA==","b":1}`,
	} {
		rows := read(t, `{"v":`+text+`}`+"\n"+`{ "v" : `+text+` , "w":null }`, Destination{})
		assert.Equal(t, []object{{"v": want}, {"v": want, "w": nil}}, objects(t, rows), text)
	}
}

func TestRead_FilesAsPeopleSaveThem(t *testing.T) {
	const clean = `{"id":1,"Größe":"é😀"}` + "\n" + `{"id":2,"Größe":"b"}` + "\n"
	encode := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, err := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		require.NoError(t, err)
		return text
	}
	for name, text := range map[string]string{
		"clean":           clean,
		"byte-order mark": "\uFEFF" + clean,
		"joined files":    "\uFEFF" + strings.Replace(clean, "\n", "\n\uFEFF", 1),
		"CRLF":            strings.ReplaceAll(clean, "\n", "\r\n"),
		"blank lines":     "\n \t\n" + strings.ReplaceAll(clean, "\n", "\n\n"),
		"no last newline": strings.TrimSpace(clean),
		"UTF-16LE":        encode(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16BE":        encode(unicode.BigEndian, unicode.UseBOM),
		"unmarked UTF-16": encode(unicode.LittleEndian, unicode.IgnoreBOM),
		"letter case":     `{"ID":1,"GRÖßE":"é😀"}` + "\n" + `{"größe":"b"," Id ":2}`,
	} {
		rows := read(t, text, Destination{Columns: []string{"id", "Größe"}})
		assert.Equal(t, []object{{"id": int64(1), "Größe": "é😀"}, {"id": int64(2), "Größe": "b"}}, objects(t, rows), name)
		assert.Len(t, rows.Sources(), 1, name)
	}
}

func TestRead_OtherKeysStartAnotherSource(t *testing.T) {
	rows := read(t, `{"a":1,"b":2}
		{"B":4,"A":3,"sum":7}
		{"a":5}
		{"b":6}
		{"é":7,"É":8}`, Destination{Columns: []string{"a", "sum"}, Generated: []string{"sum"}})
	var columns [][]string
	for _, src := range rows.Sources() {
		columns = append(columns, src.Columns())
	}
	assert.Equal(t, [][]string{{"a", "b"}, {"a"}, {"b"}, {"é", "É"}}, columns)
	assert.Equal(t, object{"a": int64(3), "b": int64(4)}, objects(t, rows)[1])
}

func TestRead_LongLine(t *testing.T) {
	long := strings.Repeat("0123456789", 500_000)
	rows := read(t, `{"v":"a"}`+"\n"+`{"v":"`+long+`"}`+"\n"+`{"v":"b"}`, Destination{})
	assert.True(t, assert.ObjectsAreEqual([]object{{"v": "a"}, {"v": long}, {"v": "b"}}, objects(t, rows)))
}

func TestRead_NamesTheBadLine(t *testing.T) {
	for line, want := range map[string]string{
		`{"a":1`: "not one whole JSON object", `{"a":1} {"a":2}`: "not JSON at character 9", `{"é":NaN}`: "not JSON at character 6",
		`[{"a":1}]`: "not an array", `a,b`: `expected a JSON object, not "a,b"`, "{\"a\":\"\xe9\"}": "not UTF-8",
		"{}\r{}":        "CR alone",
		`{"a":1,"A":2}`: `"a" is given twice`, `{"a":9223372036854775808}`: `key "a": 9223372036854775808 does not fit`,
		`{"a":"\ud83d"}`: `\ud83d is half a character`, `{"a":{"$blob":"*"}}`: "base64", `{"a":{"$text":1}}`: "base64",
	} {
		_, err := Read(strings.NewReader("{\"a\":0}\r\n\r\n"+line+"\r\n"), Destination{})
		assert.ErrorIs(t, err, errcode.Invalid, line)
		assert.ErrorContains(t, err, "line 3: ", line)
		assert.ErrorContains(t, err, want, line)
	}
}

func TestRead_AFailedReadIsNotTheEnd(t *testing.T) {
	broken := errors.New("the disk failed")
	_, err := Read(io.MultiReader(strings.NewReader("{\"a\":1}\n{\"a\""), iotest.ErrReader(broken)), Destination{})
	assert.ErrorIs(t, err, broken)
}

func TestLocate(t *testing.T) {
	rows := read(t, "{\"a\":1}\n\n\n{\"b\":1}\n", Destination{})
	err := rows.Locate(&content.OpError{Index: 1, Err: errcode.Constraint.Errorf("b is taken")})
	assert.EqualError(t, err, "line 4: b is taken")
	assert.ErrorIs(t, err, errcode.Constraint)

	assert.EqualError(t, rows.Locate(errcode.NotFound.Errorf(`no column "b"`)), `line 4: no column "b"`)

	for _, other := range []error{nil, errcode.Busy, &content.OpError{Index: 2, Err: errcode.IO}} {
		assert.NoError(t, rows.Locate(other))
	}
}

// FuzzRead holds the reader to encoding/json's idea of what a line says.
func FuzzRead(f *testing.F) {
	f.Add(`{"a":1,"b":"x\u00e9\n","c":-2.5e3,"d":null,"e":[1,{"f":"}"}],"g":{"$blob":"AA=="}}`)
	f.Add("\uFEFF{ \"a\" : \"\\ud83d\\ude00\" }\r\n\n{}")
	f.Add("\xff\xfe{\x00}\x00")
	f.Fuzz(func(t *testing.T, text string) {
		rows, err := Read(strings.NewReader(text), Destination{})
		if err != nil {
			require.ErrorIs(t, err, errcode.Invalid)
			return
		}
		got := objects(t, rows)
		var want map[string]json.RawMessage
		if rows.Len() != 1 || json.Unmarshal([]byte(text), &want) != nil {
			return
		}
		require.Len(t, got[0], len(want))
		for key, raw := range want {
			var s string
			if raw[0] == '"' && json.Unmarshal(raw, &s) == nil {
				require.Equal(t, s, got[0][key])
			}
		}
	})
}

// FuzzRoundTrip reads back what the jsonl format prints.
func FuzzRoundTrip(f *testing.F) {
	f.Add("a\x00\x1b\u202e\"", []byte{}, int64(math.MinInt64), math.Inf(1))
	f.Add("\xff\xed\xa0\x80", []byte{0, 1}, int64(1<<53+1), math.Copysign(0, -1))
	f.Add(`{"$blob":"AA=="}`, []byte("text"), int64(0), 1e21)
	f.Fuzz(func(t *testing.T, text string, blob []byte, n int64, x float64) {
		if math.IsNaN(x) {
			x = 0 // SQLite has no NaN
		}
		blob = append([]byte{}, blob...)
		matrix := cursor.NewMatrix("text", "blob", "n", "x")
		require.NoError(t, matrix.Add(text, blob, n, x))
		c := cursor.New(t.Context(), matrix)
		defer c.Close()
		var printed bytes.Buffer
		require.NoError(t, output.Rows(&printed, c, output.Style{Format: output.JSONL}))

		got := objects(t, read(t, printed.String(), Destination{}))
		require.Equal(t, []object{{"text": text, "blob": blob, "n": n, "x": x}}, got)
		require.Equal(t, math.Signbit(x), math.Signbit(got[0]["x"].(float64)))
	})
}

package output

import (
	"context"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// repeated gives its rows in turn until it has given count, and then fails or ends.
type repeated struct {
	columns     []string
	rows        [][]any
	next, count int
	failure     error
}

func (r *repeated) Columns() []string { return r.columns }
func (r *repeated) Close() error      { return nil }

// Rewind spares the cursor from spooling the rows.
func (r *repeated) Rewind(context.Context) error { r.next = 0; return nil }

func (r *repeated) Next(_ context.Context, row *cursor.Row) (bool, error) {
	if r.next == r.count {
		return false, r.failure
	}
	for col, v := range r.rows[r.next%len(r.rows)] {
		row.Set(col, v)
	}
	r.next++
	return true, nil
}

func result(columns string, rows ...[]any) *repeated {
	return &repeated{columns: strings.Split(columns, "|"), rows: rows, count: len(rows)}
}

func printTo(t testing.TB, w io.Writer, src cursor.Source, opts Style) error {
	c := cursor.New(t.Context(), src)
	defer c.Close()
	return Rows(w, c, opts)
}

func printed(t *testing.T, src cursor.Source, opts Style) string {
	var out strings.Builder
	require.NoError(t, printTo(t, &out, src, opts))
	return out.String()
}

func TestRows_EveryClassInEveryFormat(t *testing.T) {
	const first, second = `{"id":1,"name":"Ann","score":1.5,"photo":{"$blob":"AP8="},"note":null}`,
		`{"id":-20,"name":"a, \"b\"\n","score":10000000000.0,"photo":{"$blob":""},"note":""}`
	for format, want := range map[Format]string{
		JSONL: first + "\n" + second + "\n",
		"":    first + "\n" + second + "\n",
		JSON:  "[\n" + first + ",\n" + second + "\n]\n",
		CSV:   "id,name,score,photo,note\n1,Ann,1.5,\\x00ff,\n-20,\"a, \"\"b\"\"\n\",10000000000.0,\\x,\"\"\n",
		Android: "Row: 0 id=1, name=Ann, score=1.5, photo=BLOB, note=NULL\n" +
			"Row: 1 id=-20, name=a, \"b\"\n, score=1.0E10, photo=BLOB, note=\n",
		Table: ` id  name              score  photo    note
---  --------  -------------  -------  ----
  1  Ann                 1.5  x'00ff'  NULL
-20  a, "b"\n  10000000000.0  x''
(2 rows)
`,
	} {
		src := result("id|name|score|photo|note", []any{1, "Ann", 1.5, []byte{0, 255}, nil}, []any{-20, "a, \"b\"\n", 1e10, []byte{}, ""})
		assert.Equal(t, want, printed(t, src, Style{Format: format}), format)
	}
}

func TestRows_None(t *testing.T) {
	for format, want := range map[Format]string{
		JSONL: "", JSON: "[]\n", CSV: "a,b\n", Android: "No result found.\n", Table: "a  b\n-  -\n(0 rows)\n",
	} {
		assert.Equal(t, want, printed(t, result("a|b"), Style{Format: format}), format)
	}
}

func TestRows_CutShortNeverLooksWhole(t *testing.T) {
	for format, want := range map[Format]string{
		JSONL: "{\"a\":1}\n", JSON: "[\n{\"a\":1},\n", CSV: "a\n1\n", Android: "Row: 0 a=1\n", Table: "a\n-\n1\n",
	} {
		for count, want := range []string{"", want} {
			src := result("a", []any{1})
			src.count, src.failure = count, errcode.Dead
			var out strings.Builder
			assert.ErrorIs(t, printTo(t, &out, src, Style{Format: format}), errcode.Dead)
			assert.Equal(t, want, out.String(), format)
		}
	}
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

func TestRows_StreamsAndStopsAtAFailedWrite(t *testing.T) {
	full := errors.New("full")
	for _, format := range Formats() {
		endless := result("a|b", []any{1, "some text"})
		endless.count = -1
		writes := 0
		err := printTo(t, writerFunc(func(p []byte) (int, error) {
			assert.Less(t, len(p), 2*chunk)
			if writes++; writes == 3 {
				return 0, full
			}
			return len(p), nil
		}), endless, Style{Format: Format(format)})
		assert.ErrorIs(t, err, full, format)
		assert.Equal(t, 3, writes)
	}
}

func TestRows_NoAllocationPerRow(t *testing.T) {
	for _, format := range []Format{JSONL, JSON, CSV} {
		src := result("a|b|c|d", []any{int64(1), "some \"text\" é", 0.25, []byte{1}})
		c := cursor.New(t.Context(), src)
		require.True(t, c.Next())
		out := &sink{w: io.Discard}
		p := newPrinter(out, c.Columns(), Style{Format: format})
		assert.Zero(t, testing.AllocsPerRun(100, func() { p.row(c, 1); out.flush() }), format)
		require.NoError(t, c.Close())
	}
}

func TestRows_NothingActsOnATerminal(t *testing.T) {
	const hostile = "\x1b[2J\a\r\x7f\u009b\u202e"
	for _, format := range Formats() {
		src := result(hostile+"|b", []any{hostile, "\x9b"})
		got := strings.ReplaceAll(printed(t, src, Style{Format: Format(format), Terminal: true, Width: 80}), "\n", "")
		assert.Equal(t, got, Escape(got), format)
	}
	assert.Equal(t, `\x1b[2J\x07\r\x7f\u009b\u202e\x9b\n\t é`, Escape(hostile+"\x9b\n\t é"))
}

func TestRows_ValuesLongerThanTheBuffer(t *testing.T) {
	text := "x" + strings.Repeat("é\"😀\u0085", chunk/2)
	blob := []byte(text)

	var got struct {
		Text string
		Blob map[string]string
	}
	require.NoError(t, json.Unmarshal([]byte(printed(t, result("Text|Blob", []any{text, blob}), Style{})), &got))
	assert.True(t, got.Text == text)
	assert.True(t, got.Blob["$blob"] == base64.StdEncoding.EncodeToString(blob))

	records, err := csv.NewReader(strings.NewReader(printed(t, result("a", []any{text}), Style{Format: CSV}))).ReadAll()
	require.NoError(t, err)
	assert.True(t, records[1][0] == text)
}

func TestJSON_Values(t *testing.T) {
	for want, v := range map[string]any{
		"9223372036854775807": int64(math.MaxInt64), "1.0": 1.0, "-0.0": math.Copysign(0, -1), "0.1": 0.1, "1e+300": 1e300,
		"9e999": math.Inf(1), "-9e999": math.Inf(-1), "null": math.NaN(),
		`"<é>\u0000\\"`: "<é>\x00\\", `{"$text":"/w=="}`: "\xff",
	} {
		assert.Equal(t, `{"v":`+want+"}\n", printed(t, result("v", []any{v}), Style{Format: JSONL}))
	}
}

func TestJSON_RepeatedColumnsAreAllKept(t *testing.T) {
	got := printed(t, result("id|id|id:1|id|\xfe|\xff", []any{1, 2, 3, 4, 5, 6}), Style{Format: JSONL})
	assert.Equal(t, "{\"id\":1,\"id:2\":2,\"id:1\":3,\"id:3\":4,\"\uFFFD\":5,\"\uFFFD:1\":6}\n", got)
}

func TestCSV_FormulasStayText(t *testing.T) {
	for _, text := range []string{"=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "  =1", "\n=1", "＝1"} {
		for raw, want := range map[bool]string{false: "'" + text, true: text} {
			got := printed(t, result(text+"|n|x|s", []any{text, -1, -0.5, "a;=1"}), Style{Format: CSV, Raw: raw})
			records, err := csv.NewReader(strings.NewReader(got)).ReadAll()
			require.NoError(t, err)
			assert.Equal(t, [][]string{{want, "n", "x", "s"}, {want, "-1", "-0.5", "a;=1"}}, records)
			assert.Contains(t, got, `"a;=1"`)
		}
	}
}

func TestCSV_ALoneNullIsNotABlankLine(t *testing.T) {
	assert.Equal(t, "a\n\"\"\n", printed(t, result("a", []any{nil}), Style{Format: CSV}))
}

func TestAndroid_RealsAreJavaFloats(t *testing.T) {
	for want, f := range map[string]float64{
		"1.0": 1, "0.33333334": 1.0 / 3, "0.001": 0.001, "1.5E-4": 0.00015, "9999999.0": 9999999, "1.0E7": 1e7,
		"-Infinity": -1e300, "0.0": 0, "NaN": math.NaN(),
	} {
		assert.Equal(t, "Row: 0 x="+want+"\n", printed(t, result("x", []any{f}), Style{Format: Android}))
	}
}

func TestValues(t *testing.T) {
	values := map[string]any{"n": int64(1), "ok": true, "list": []any{nil, 2.0, []byte{1}}, "in": map[string]any{"s": "x"}}
	for _, c := range []struct {
		format Format
		values map[string]any
		want   string
	}{
		{JSON, values, `{"in":{"s":"x"},"list":[null,2.0,{"$blob":"AQ=="}],"n":1,"ok":true}`},
		{JSON, nil, "{}"},
		{Android, values, "Result: Bundle[{in=Bundle[{s=x}], list=[null, 2.0, BLOB], n=1, ok=true}]"},
		{Android, nil, "Result: null"},
	} {
		var out strings.Builder
		require.NoError(t, Values(&out, c.values, Style{Format: c.format}))
		assert.Equal(t, c.want+"\n", out.String())
	}
}

func TestChangeLine(t *testing.T) {
	uris := []content.URI{content.NewURI("a", "t", "1"), content.NewURI("a", "t", "x y\n")}
	assert.Equal(t, "updated,deleted content://a/t/1 content://a/t/x%20y%0A",
		ChangeLine(content.Change{URIs: uris, Flags: content.Deleted | content.Updated}))
	assert.Equal(t, "changed content://a/t/1", ChangeLine(content.Change{URIs: uris[:1], Flags: content.SkipDescendants}))
}

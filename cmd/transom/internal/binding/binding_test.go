package binding

import (
	"math"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func TestParse(t *testing.T) {
	for _, c := range []struct {
		binding, name string
		value         any
	}{
		{`title:s:Milk`, "title", "Milk"},
		{`title:s:`, "title", ""},
		{`url:s:http\://x`, "url", "http://x"},
		{`url:s:http://x:80`, "url", "http://x:80"},
		{`path:s:a\\b\n`, "path", `a\bn`},
		{`android\:query-arg-limit:i:10`, "android:query-arg-limit", int64(10)},
		{"raw:s:\xff", "raw", "\xff"},
		{`done:b:TRUE`, "done", true},
		{`done:B:false`, "done", false},
		{`n:I:-010`, "n", int64(-10)},
		{`n:l:9223372036854775807`, "n", int64(math.MaxInt64)},
		{`x:f:0.1`, "x", float64(float32(0.1))},
		{`x:d:0.1`, "x", 0.1},
		{`x:D:-9e999`, "x", math.Inf(-1)},
		{`note:n:ignored`, "note", nil},
		{`note:n`, "note", nil},
		{`photo:x:00fF`, "photo", []byte{0, 255}},
		{`photo:x:`, "photo", []byte{}},
	} {
		name, value, err := Parse(c.binding)
		require.NoError(t, err, c.binding)
		assert.Equal(t, c.name, name)
		assert.Equal(t, c.value, value, c.binding)
	}
}

func TestParse_NamesTheMistake(t *testing.T) {
	for binding, want := range map[string]string{
		`title`: "NAME:TYPE:VALUE", `title=Milk`: "NAME:TYPE:VALUE", `title:s`: "NAME:TYPE:VALUE", `:s:x`: "NAME:TYPE:VALUE",
		`a:s:x\`: "backslash", `a:q:x`: `no type "q"`, `a:b:1`: "neither true nor false",
		`a:i:1.5`: "not an integer", `a:i:`: "not an integer", `a:i:2147483648`: "use the type l",
		`a:l:9223372036854775808`: "64 bits", `a:d:1,5`: "not a number", `a:d:NaN`: "not a number", `a:x:abc`: "pairs",
	} {
		_, _, err := Parse(binding)
		assert.ErrorIs(t, err, errcode.Invalid, binding)
		assert.ErrorContains(t, err, want, binding)
	}
}

func TestTyped(t *testing.T) {
	for arg, want := range map[string]any{"s:42": "42", `s:a\b:c`: `a\b:c`, "l:007": int64(7), "d:1": 1.0, "n": nil} {
		got, err := Typed(arg)
		require.NoError(t, err)
		assert.Equal(t, want, got, arg)
	}
	_, err := Typed("42")
	assert.ErrorContains(t, err, "TYPE:VALUE")
}

func TestGuess(t *testing.T) {
	for arg, want := range map[string]any{"0": int64(0), "-12": int64(-12), "600000": int64(600000), "0.5": 0.5, "1.0": 1.0, "-2e3": -2000.0} {
		assert.Equal(t, want, Guess(arg))
	}
	for _, text := range []string{"", "007", "+1", "0x10", "1_000", " 1", "1\n", ".5", "1.", "1,5", "NaN", "Inf", "1e999", "9223372036854775808", "null", "١"} {
		assert.Equal(t, text, Guess(text))
	}
}

func TestProjection(t *testing.T) {
	for list, want := range map[string][]string{
		"":                             nil,
		"a,b":                          {"a", "b"},
		"a : b:c":                      {"a", "b", "c"},
		"Order ID, a:b":                {"Order ID", "a:b"},
		"substr(a, 1, 2):count(*)":     {"substr(a, 1, 2)", "count(*)"},
		`"a,b",[c,d],'it''s, so',x`:    {`"a,b"`, "[c,d]", "'it''s, so'", "x"},
		"strftime('%H:%M', t) AS time": {"strftime('%H:%M', t) AS time"},
		"Mother's,b":                   {"Mother's", "b"},
	} {
		got, err := Projection(list)
		require.NoError(t, err)
		assert.Equal(t, want, got, list)
	}
	_, err := Projection("a,,b")
	assert.ErrorIs(t, err, errcode.Invalid)
}

func FuzzParse(f *testing.F) {
	f.Add("url", `http://x\y`)
	f.Add("a:d:1e9", "f(a,'b'),c")
	f.Add(`a\:b:x:00`, "-1.5e3")
	escape := strings.NewReplacer(`\`, `\\`, ":", `\:`).Replace
	f.Fuzz(func(t *testing.T, name, text string) {
		if _, _, err := Parse(name); err != nil {
			require.ErrorIs(t, err, errcode.Invalid)
		}
		if name != "" {
			gotName, value, err := Parse(escape(name) + ":s:" + escape(text))
			require.NoError(t, err)
			require.Equal(t, []any{name, text}, []any{gotName, value})
		}
		if n, ok := Guess(text).(int64); ok && text != "-0" {
			require.Equal(t, text, strconv.FormatInt(n, 10), "a guess loses no character")
		}
		columns, _ := Projection(text)
		for _, column := range columns {
			require.Contains(t, text, column)
		}
	})
}

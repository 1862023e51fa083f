package cursor_test

import (
	"database/sql"
	"math"
	"reflect"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
)

func onPrice(t *testing.T, cell any) *cursor.Cursor {
	c := cursorOver(t, matrixOf(t, "price", cell))
	require.True(t, c.Next())
	return c
}

func TestScan_Converts(t *testing.T) {
	type label string
	noon := time.Date(2024, 2, 29, 12, 0, 0, 0, time.UTC)
	for _, tc := range []struct{ cell, want any }{
		{int64(math.MinInt64), int64(math.MinInt64)}, {-128, int8(-128)}, {255, uint8(255)}, {"010", 10}, {3e9, int64(3e9)},
		{"18446744073709551615", uint64(math.MaxUint64)}, {math.Copysign(0, -1), uint(0)}, {5, time.Duration(5)},
		{2, 2.0}, {"1e3", 1000.0}, {0.5, float32(0.5)}, {math.Inf(1), math.Inf(1)},
		{"a\x00b", "a\x00b"}, {7, "7"}, {1.0, "1.0"}, {[]byte("b"), "b"}, {"x", label("x")},
		{[]byte{1}, []byte{1}}, {"", []byte{}}, {7, []byte("7")}, {nil, []byte(nil)}, {"r", sql.RawBytes("r")},
		{1, true}, {0, false}, {"true", true},
		{"2024-02-29T12:00:00Z", noon}, {"2024-02-29 12:00", noon}, {noon.Unix(), noon},
		{nil, (*int)(nil)}, {4, new(4)}, {"s", new(new("s"))}, {noon.Unix(), &noon},
		{nil, sql.NullInt64{}}, {4, sql.NullInt64{Int64: 4, Valid: true}}, {"s", &sql.Null[string]{V: "s", Valid: true}},
		{nil, sql.NullTime{}}, {"2024-02-29 12:00", sql.NullTime{Time: noon, Valid: true}},
		{"2024-02-29 12:00", sql.Null[time.Time]{V: noon, Valid: true}},
	} {
		dest := reflect.New(reflect.TypeOf(tc.want))
		require.NoError(t, onPrice(t, tc.cell).Scan(dest.Interface()), "%#v into %T", tc.cell, tc.want)
		assert.Equal(t, tc.want, dest.Elem().Interface())
	}
}

func TestScan_NullOverwritesAndBytesAreCopies(t *testing.T) {
	c := cursorOver(t, matrixOf(t, "a b c", "x", "x", "x", nil, nil, nil))
	var (
		p *string
		b []byte
		v any
	)
	require.True(t, c.Next())
	require.NoError(t, c.Scan(&p, &b, &v))
	b[0] = '!'
	assert.Equal(t, []any{"x", "x", "x"}, []any{*p, c.Text(1), v})
	require.True(t, c.Next())
	require.NoError(t, c.Scan(&p, &b, &v))
	assert.True(t, p == nil && b == nil && v == nil)
}

func TestScan_NamesTheColumnItCannotRead(t *testing.T) {
	for code, cases := range map[errcode.Code][]struct{ cell, dest any }{
		errcode.Range: {{128, new(int8)}, {-1, new(uint64)}, {256, new(uint8)}, {0x1p63, new(int64)}, {1e300, new(float32)}, {"9223372036854775808", new(int)}},
		errcode.Type: {
			{nil, new(int64)}, {nil, new(string)}, {nil, new(time.Time)}, {1.5, new(int)}, {math.Inf(1), new(int)}, {"12abc", new(int)},
			{"", new(float64)}, {2, new(bool)}, {"soon", new(time.Time)}, {"x", new(*int)}, {"x", new(sql.NullInt64)}, {1, new([]int)},
		},
		errcode.Invalid: {{1, nil}, {1, 0}, {1, (*int64)(nil)}},
	} {
		for _, tc := range cases {
			c := onPrice(t, tc.cell)
			err := c.Scan(tc.dest)
			assert.Equal(t, code, errcode.Of(err), "%#v into %T: %v", tc.cell, tc.dest, err)
			assert.ErrorContains(t, err, `row 0, column "price"`)
			assert.NoError(t, c.Err())
		}
	}
}

func TestScan_NeedsARowAndOneDestinationForEachColumn(t *testing.T) {
	c, n := onPrice(t, 1), 0
	assert.ErrorIs(t, c.Scan(&n, &n), errcode.Invalid)
	assert.False(t, c.Next())
	assert.ErrorIs(t, c.Scan(&n), errcode.Range)
	require.NoError(t, c.Close())
	assert.ErrorIs(t, c.Scan(&n), errcode.Closed)
}

func TestScan_NumbersDoNotAllocate(t *testing.T) {
	c := cursorOver(t, matrixOf(t, "a b c", int64(1<<40), 1000, 0.5))
	require.True(t, c.Next())
	dest := []any{new(int64), new(int), new(float64)}
	assert.Zero(t, testing.AllocsPerRun(20, func() { _ = c.Scan(dest...) }))
	assert.Equal(t, []any{new(int64(1 << 40)), new(1000), new(0.5)}, dest)
}

package value

import (
	"database/sql"
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func TestScalar(t *testing.T) {
	type name string
	for _, c := range []struct{ in, want any }{
		{nil, nil}, {7, int64(7)}, {uint8(7), int64(7)}, {float32(1.5), 1.5}, {true, true},
		{name("x"), "x"}, {new("x"), "x"}, {(*int)(nil), nil}, {[]byte(nil), nil}, {[]byte{}, []byte{}},
		{sql.NullInt64{}, nil}, {sql.NullString{String: "x", Valid: true}, "x"},
		{new(time.Date(2024, 2, 29, 1, 2, 3, 5e8, time.UTC)), "2024-02-29 01:02:03.5+00:00"},
	} {
		got, err := Scalar(c.in)
		require.NoError(t, err, "%#v", c.in)
		assert.Equal(t, c.want, got, "%#v", c.in)
	}
}

func TestScalar_Refuses(t *testing.T) {
	_, err := Scalar(uint64(math.MaxInt64) + 1)
	assert.ErrorIs(t, err, errcode.Range)
	_, err = Scalar(struct{}{})
	assert.ErrorIs(t, err, errcode.Type)
	assert.ErrorContains(t, err, "struct {}")
}

func TestParseTime(t *testing.T) {
	want := time.Date(2024, 2, 29, 1, 2, 0, 0, time.UTC)
	for _, s := range []string{"2024-02-29 01:02", "2024-02-29T01:02:00Z", "2024-02-29 03:02:00.000+02:00"} {
		got, err := ParseTime(s)
		require.NoError(t, err)
		assert.True(t, want.Equal(got), s)
	}
	_, err := ParseTime("2023-02-29")
	assert.ErrorIs(t, err, errcode.Type)
}

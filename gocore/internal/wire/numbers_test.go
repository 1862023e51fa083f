package wire_test

import (
	"math"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/wire"
)

func TestNumbers_AreNeverCutToTheirLowBits(t *testing.T) {
	for n, nearest32 := range map[int64]int{
		-1: -1, math.MaxInt32: math.MaxInt32, math.MinInt32: math.MinInt32,
		1 << 31: math.MaxInt32, 1<<32 + 5: math.MaxInt32, math.MaxInt64: math.MaxInt32, -1 << 32: math.MinInt32,
	} {
		p := binderlike.NewParcel()
		p.WriteInt64(n)
		p.WriteInt64(n)
		bound, exact := wire.ReadBound(p), wire.ReadInt(p)
		if strconv.IntSize == 32 && n != int64(nearest32) {
			require.Equal(t, nearest32, bound)
			require.ErrorIs(t, p.Err(), errcode.Limit, n)
		} else {
			require.NoError(t, p.Err())
			require.Equal(t, [2]int64{n, n}, [2]int64{int64(bound), int64(exact)})
		}
		p.Close()
	}
}

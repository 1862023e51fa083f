package wire

import (
	"math"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
)

// ReadInt reads a position, count or size that was written with WriteInt64.
// Where an int has 32 bits, one that does not fit fails p with errcode.Limit.
func ReadInt(p *binderlike.Parcel) int {
	n := p.ReadInt64()
	if int64(int(n)) != n {
		p.Fail(errcode.Limit.Errorf("the number %d is beyond the range of a 32-bit program", n))
		return 0
	}
	return int(n)
}

// ReadBound is ReadInt for an upper bound, which may be looser than an int can say.
func ReadBound(p *binderlike.Parcel) int {
	return int(max(math.MinInt, min(p.ReadInt64(), math.MaxInt)))
}

package binderlike_test

import (
	"encoding/hex"
	"errors"
	"math"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

func TestParcel_ReadsBackWhatWasWritten(t *testing.T) {
	p := closing(t, binderlike.NewParcel())
	p.WriteBool(true)
	p.WriteUint32(0x01020304)
	p.WriteInt64(-2)
	p.WriteFloat64(math.Inf(-1))
	p.WriteString("a\x00\xff")
	p.WriteBytes([]byte{1}, nil, []byte{2})
	p.WriteBytes()
	p.WriteHandle(nil)
	p.WriteWeak(nil)
	assert.Equal(t, "01"+"04030201"+"feffffffffffffff"+"000000000000f0ff"+"030000006100ff"+"020000000102"+"00000000"+
		"ffffffff"+"ffffffff", hex.EncodeToString(p.Data()))

	assert.True(t, p.ReadBool())
	assert.EqualValues(t, 0x01020304, p.ReadUint32())
	assert.EqualValues(t, -2, p.ReadInt64())
	assert.Equal(t, math.Inf(-1), p.ReadFloat64())
	assert.Equal(t, "a\x00\xff", p.ReadString())
	view := p.ViewBytes()
	assert.Equal(t, []byte{1, 2}, view)
	assert.Equal(t, 2, cap(view), "appending must not reach the next item")
	assert.Equal(t, []byte{}, p.ReadBytes(), "empty is not nil")
	assert.Nil(t, p.ReadHandle())
	assert.Nil(t, p.ReadWeak())
	assert.Zero(t, p.Len())
	assert.NoError(t, p.Err())
}

func TestParcel_MalformedContentsStick(t *testing.T) {
	testenv.NoLeaks(t)
	h := local(t, echo)
	for want, c := range map[string]struct {
		items []any
		read  func(*binderlike.Parcel)
	}{
		"needs 8 bytes and 4 are left":    {[]any{1}, func(p *binderlike.Parcel) { p.ReadInt64() }},
		"needs 2147483647 bytes":          {[]any{math.MaxInt32, 1}, func(p *binderlike.Parcel) { p.ReadBytes() }},
		"2 is not a boolean":              {[]any{2}, func(p *binderlike.Parcel) { p.ReadBool() }},
		"3 items cannot fit in 8 bytes":   {[]any{3, 1, 1}, func(p *binderlike.Parcel) { p.ReadCount(4) }},
		"9 items cannot fit":              {[]any{9, 1, 1}, func(p *binderlike.Parcel) { p.ReadCount(0) }},
		"descriptor 1 is missing":         {[]any{1, someFD(t)}, func(p *binderlike.Parcel) { p.ReadFD() }},
		"descriptor 0 is missing":         {[]any{someFD(t), 0}, func(p *binderlike.Parcel) { unix.Close(p.ReadFD()); p.ReadFD() }},
		"handle 7 is missing":             {[]any{7, h}, func(p *binderlike.Parcel) { p.ReadHandle() }},
		"handle 0 is missing":             {[]any{h, 0}, func(p *binderlike.Parcel) { p.ReadHandle().Close(); p.ReadHandle() }},
		"is not of the expected strength": {[]any{h}, func(p *binderlike.Parcel) { p.ReadWeak() }},
	} {
		p := closing(t, parcel(c.items...))
		c.read(p)
		assert.Zero(t, p.ReadUint32())
		assert.Equal(t, -1, p.ReadFD())
		assert.Zero(t, p.Len())
		p.Fail(errors.New("too late"))
		assert.ErrorIs(t, p.Err(), errcode.Protocol, want)
		assert.ErrorContains(t, p.Err(), want)
	}
}

func TestParcel_CloseReleasesWhatWasNotRead(t *testing.T) {
	testenv.NoLeaks(t)
	var live atomic.Int64
	h := newCounted(&live, echo)
	p := parcel(h, someFD(t))
	h.Close()
	assert.EqualValues(t, 1, live.Load())
	p.Close()
	assert.Zero(t, live.Load())
}

func TestParcel_StalePointerCannotReachAnother(t *testing.T) {
	stale := parcel("old")
	stale.Close()
	fresh := closing(t, parcel("new"))
	stale.Close()
	stale.WriteString("late")
	assert.Empty(t, stale.ReadString())
	assert.Nil(t, stale.Data())
	assert.ErrorIs(t, stale.Err(), errcode.Closed)
	assert.Equal(t, "new", fresh.ReadString())
	assert.Zero(t, fresh.Len())
}

func TestParcel_CarriesTheMostDescriptorsAndHandles(t *testing.T) {
	bothWays(t, func(t *testing.T, reach reach) {
		h := reach(t, new(service).serve)
		repeat := func(first any, n int, item any) []any {
			items := []any{first}
			for range n {
				items = append(items, item)
			}
			return items
		}
		assert.Equal(t, 253, call(t, h, codeFDs, repeat(253, 253, someFD(t))...).ReadCount(4))
		require.NoError(t, try(t.Context(), h, codeEcho, repeat("", 1024, local(t, echo))...))
		for _, items := range [][]any{repeat("", 254, someFD(t)), repeat("", 1025, h)} {
			assert.ErrorIs(t, try(t.Context(), h, codeEcho, items...), errcode.Limit)
		}
	})
}

package binderlike

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
)

func TestBox_KeepsTheOrderOfTheStream(t *testing.T) {
	b, head, data := new(box), []byte("head"), []byte("data")
	taken := func() string {
		got, err := b.shut()
		require.NoError(t, err)
		return string(got)
	}
	require.False(t, b.open(48), "the writer has not taken the lane up")
	b.written.Store(48)
	require.False(t, b.put(48, head, data), "nobody is looking")

	require.True(t, b.open(48))
	require.False(t, b.put(60, head, data), "it would pass 12 bytes in the socket")
	require.False(t, b.put(48, head, b.bytes[:]), "too large")
	require.True(t, b.idle(48))
	require.True(t, b.put(48, head, data))
	require.False(t, b.put(48, data, head), "full")
	require.False(t, b.idle(48))
	require.Equal(t, "headdata", taken())

	require.True(t, b.open(48))
	b.written.Store(60)
	require.False(t, b.idle(48))
	require.Empty(t, taken())
	require.False(t, b.open(48), "the socket comes first")

	b.state.Store(uint64(len(b.bytes)+1)<<tagBits | boxFull)
	_, err := b.shut()
	require.ErrorIs(t, err, errcode.Protocol)
}

// The frame that replaces a lane can end in that lane, with more behind it.
func TestLane_UnparsedBytesOutliveIt(t *testing.T) {
	mem, err := shm.CreateForPeer("lane", 2*boxSize)
	require.NoError(t, err)
	defer mem.Release()
	c := new(Conn)
	c.mapLane(mem.FD())
	c.in.rest = c.lane.in.bytes[:copy(c.lane.in.bytes[:], "more")]
	c.dropLaneLocked()
	require.Equal(t, "more", string(c.in.rest))
}

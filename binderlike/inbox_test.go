package binderlike

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

// A lane brings more at once than a read of the socket does.
func TestInbox_SkipsAllOfARefusedFrame(t *testing.T) {
	limits := Options{Limits: Limits{MessageBytes: 8 << 10}}.withDefaults().Limits
	decoy := (&header{kind: kindCancel, id: 666, code: 2}).append(make([]byte, 0, 64))
	data := bytes.Repeat(decoy[:64], 1000) // one at every multiple of 64 bytes
	stream := append((&header{kind: kindCall, id: 1, size: uint32(len(data))}).append(nil), data...)
	stream = (&header{kind: kindCancel, id: 2}).append(stream)

	for _, piece := range []int{1, 100, readBuffer, readBuffer + 1, len(stream)} {
		in := inbox{account: newPeerQuotas(limits), maxBytes: limits.MessageBytes}
		var ids []uint64
		for rest := stream; len(rest) > 0; rest = rest[min(piece, len(rest)):] {
			in.rest = rest[:min(piece, len(rest))]
			for {
				var f frame
				whole, err := in.next(&f)
				require.NoError(t, err)
				if !whole {
					break
				}
				if ids = append(ids, f.id); f.id == 1 {
					require.ErrorIs(t, f.refused, errcode.Limit)
				}
			}
		}
		require.Equal(t, []uint64{1, 2}, ids, "in pieces of %d", piece)
	}
}

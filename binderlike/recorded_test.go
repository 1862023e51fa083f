package binderlike_test

import (
	"context"
	"encoding/hex"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// A line is one recorded frame.
type line struct {
	fromClient bool
	bytes      []byte
}

func (l line) kind() byte { return l.bytes[4] }

func recording(t testing.TB) (lines []line) {
	text, err := os.ReadFile("testdata/v1.txt")
	require.NoError(t, err)
	for s := range strings.Lines(string(text)) {
		if s[0] == '<' || s[0] == '>' {
			b, err := hex.DecodeString(strings.Join(strings.Fields(s[1:]), ""))
			require.NoError(t, err)
			lines = append(lines, line{s[0] == '>', b})
		}
	}
	return lines
}

// play sends l if it is this peer's, and otherwise checks that it comes.
func (p rawPeer) play(l line, asClient bool, pipe fd) {
	if l.fromClient == asClient {
		p.writeBytes(l.bytes, []int{int(pipe)}[:l.bytes[6]]...)
	} else {
		assert.Equal(p.t, hex.EncodeToString(l.bytes), hex.EncodeToString(p.read().whole))
	}
}

// codeBounce and above are pingPong's codes.
const codeBounce = 100

func (s *service) serveOrBounce(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
	if code >= codeBounce {
		return pingPong(ctx, code-codeBounce, in, out)
	}
	return s.serve(ctx, code, in, out)
}

func TestVersion1_Server(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{}, s.serveOrBounce)
	peer, pipe := dialRaw(t, server.path), someFD(t)
	for _, l := range recording(t) {
		switch l.kind() {
		case kindPromote:
			reaches(t, &s.live, 0)
		case kindCancel:
			reaches(t, &s.hanging, 1)
		case kindGoodbye:
			require.NoError(t, server.Shutdown(t.Context()))
		}
		peer.play(l, true, pipe)
	}
}

func TestVersion1_Client(t *testing.T) {
	testenv.NoLeaks(t)
	path, accept := rawServer(t)
	lines, pipe := recording(t), someFD(t)
	ctx, cancel := context.WithCancel(t.Context())
	played := make(chan struct{})
	go func() {
		defer close(played)
		peer := accept()
		for _, l := range lines {
			if l.kind() == kindCancel {
				cancel()
			}
			peer.play(l, false, pipe)
		}
	}()
	conn, root := dialWith(t, path, binderlike.Limits{})
	assert.Equal(t, "hi", call(t, root, codeEcho, "hi").ReadString())
	assert.Equal(t, 1, call(t, root, codeFDs, 1, pipe).ReadCount(4))
	made := call(t, root, codeMake).ReadHandle()
	weak := made.Weak()
	made.Close()
	_, err := weak.Strong(t.Context())
	assert.ErrorIs(t, err, errcode.NotFound)
	weak.Close()
	call(t, root, codeBounce+1, local(t, pingPong), root)
	require.NoError(t, root.Send(t.Context(), token, codeEcho, parcel("")))
	assert.ErrorIs(t, try(ctx, root, codeHang), context.Canceled)
	next(t, played)
	next(t, conn.Done())
	assert.EqualError(t, conn.Err(), "the server is shutting down")
}

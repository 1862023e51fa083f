package binderlike_test

import (
	"context"
	"errors"
	"io"
	"math"
	"runtime"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/testenv"
)

// nonsense returns frames that must end a connection whichever end sends them,
// each with what the complaint must say.
func nonsense(pipe int) map[string]struct {
	frame frame
	want  string
} {
	return map[string]struct {
		frame frame
		want  string
	}{
		"zeros":                    {frame{}, "unexpected kind 0"},
		"unknown kind":             {frame{Kind: 10, Size: math.MaxUint32}, "unexpected kind 10"},
		"lane with data":           {frame{Kind: kindLane, data: []byte{1}}, "oversized"},
		"second hello":             {helloFrame, "unexpected kind 1"},
		"unknown flag":             {frame{Kind: kindCall, ID: 9, Flags: 0x80}, "flags 0x80"},
		"flag of another kind":     {frame{Kind: kindReply, ID: 1, Flags: 1}, "flags 0x1"},
		"endless error":            {frame{Kind: kindError, ID: 1, Code: 1, Size: 4097}, "oversized"},
		"endless goodbye":          {frame{Kind: kindGoodbye, Size: math.MaxUint32}, "oversized"},
		"cancel with data":         {frame{Kind: kindCancel, data: []byte{1}}, "oversized"},
		"reply with a token":       {frame{Kind: kindReply, ID: 1, token: token}, "oversized"},
		"too many references":      {frame{Kind: kindCall, ID: 9, Refs: 1025}, "oversized"},
		"too many descriptors":     {frame{Kind: kindCall, ID: 9, FDs: 254}, "oversized"},
		"call without a number":    {frame{Kind: kindCall, Target: 1}, "without a number"},
		"error without a code":     {frame{Kind: kindError, ID: 1}, "without a code"},
		"answer to nothing":        {frame{Kind: kindReply, ID: 77, FDs: 1, fds: []int{pipe}}, "never made"},
		"missing descriptor":       {frame{Kind: kindReply, ID: 1, FDs: 1}, "declares 1 descriptors and 0 came"},
		"too few descriptors":      {frame{Kind: kindCall, ID: 9, FDs: 2, fds: []int{pipe}}, "declares 2 descriptors and 1 came"},
		"surplus descriptor":       {frame{Kind: kindReply, ID: 1, FDs: 1, fds: []int{pipe, pipe}}, "declares 1 descriptors and 2 came"},
		"undeclared descriptor":    {frame{Kind: kindCancel, fds: []int{pipe}}, "declares none"},
		"descriptor on a bad kind": {frame{Kind: 200, fds: []int{pipe}}, "unexpected kind"},
		"unknown reference type":   {frame{Kind: kindReply, ID: 1, refs: []reference{{0, 5}, {4, 5}}}, "unknown type 4"},
		"forged reference":         {frame{Kind: kindCall, ID: 9, refs: []reference{{1, 44}}}, "object 44, which it does not hold"},
		"forged weak reference":    {frame{Kind: kindReply, ID: 1, refs: []reference{{3, 44}}}, "object 44"},
		"release of nothing":       {frame{Kind: kindRelease, Target: 44, ID: 1, Parent: 1}, "release of object 44"},
		"release of too many":      {frame{Kind: kindRelease, Target: 2, ID: 2, Parent: 2}, "release of object 2"},
		"release that wraps":       {frame{Kind: kindRelease, Target: 2, ID: math.MaxUint64}, "release of object 2"},
		"release leaving strong":   {frame{Kind: kindRelease, Target: 2, ID: 1}, "release of object 2"},
	}
}

func TestBadClient_LosesItsConnectionAndNothingElse(t *testing.T) {
	testenv.NoLeaks(t)
	var s service
	server := serve(t, binderlike.Limits{}, s.serve)
	good := dial(t, server.path)
	for name, c := range nonsense(int(someFD(t))) {
		t.Run(name, func(t *testing.T) {
			peer := greet(t, server.path)
			peer.write(callFrame(1, codeMake, nil)) // it now holds object 2
			peer.read()
			peer.write(c.frame)
			peer.expect(kindGoodbye, errcode.Protocol, c.want)
			reaches(t, &s.live, 0)
			requireEcho(t, good)
		})
	}
}

func TestBadServer_FailsTheCallInFlight(t *testing.T) {
	testenv.NoLeaks(t)
	for name, c := range nonsense(int(someFD(t))) {
		t.Run(name, func(t *testing.T) {
			conn, root, peer := rawPair(t)
			var live atomic.Int64
			mine := newCounted(&live, echo)
			called := start(t.Context(), root, codeEcho, mine) // the server now holds object 2
			peer.read()
			mine.Close()
			peer.write(c.frame)
			err := next(t, called)
			assert.ErrorIs(t, err, errcode.Protocol)
			assert.ErrorIs(t, err, errcode.Dead)
			assert.ErrorContains(t, err, c.want)
			assert.ErrorIs(t, conn.Err(), errcode.Protocol)
			reaches(t, &live, 0)
		})
	}
}

func TestBadClient_Handshake(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{}, echo)
	unversioned, future := helloFrame, helloFrame
	unversioned.Code, future.Code, future.Target = 0, 7, math.MaxUint64
	for _, first := range []frame{{Kind: kindHello, Code: 1}, unversioned, callFrame(1, codeEcho, nil)} {
		peer := dialRaw(t, server.path)
		first.fds = []int{int(someFD(t))}
		peer.write(first)
		peer.expect(kindGoodbye, errcode.Protocol, "did not begin with a hello")
	}
	peer := dialRaw(t, server.path)
	peer.write(future, callFrame(1, codeEcho, encoded("early")))
	assert.Equal(t, helloFrame.bytes(), peer.read().whole, "a later client is told to speak version 1")
	assert.Equal(t, encoded("early"), peer.read().data)
}

func TestBadServer_Handshake(t *testing.T) {
	testenv.NoLeaks(t)
	future := helloFrame
	future.Code = 2
	for want, c := range map[string]struct {
		answer []byte
		is     error
	}{
		"protocol version 2, not 1":  {future.bytes(), errcode.Protocol},
		"did not begin with a hello": {[]byte("HTTP/1.1 400 Bad Request\r\nConnection: close\r\nContent-Length: 0\r\n\r\n"), errcode.Protocol},
		"begin with a hello":         {frame{Kind: kindGoodbye, Code: 7, Size: math.MaxUint32}.bytes(), errcode.Protocol},
		"hung up during":             {helloFrame.bytes()[:20], binderlike.ErrNotDelivered},
		"shutting down":              {frame{Kind: kindGoodbye}.bytes(), binderlike.ErrNotDelivered},
	} {
		path, accept := rawServer(t)
		dialed := make(chan error)
		go func() { dialed <- dialError(t, path) }()
		peer := accept()
		peer.writeBytes(c.answer)
		peer.Close()
		err := next(t, dialed)
		assert.ErrorIs(t, err, c.is, want)
		assert.ErrorContains(t, err, want)
	}
}

func TestBadClient_FaultsThatFailOneCall(t *testing.T) {
	testenv.NoLeaks(t)
	peer := greet(t, serve(t, binderlike.Limits{}, new(service).serve).path)
	peer.write(frame{Kind: kindCall, ID: 1, Target: 44})
	peer.expect(kindError, errcode.Protocol, "object 44")
	peer.write(callFrame(1, codeFDs, encoded(1, 0)))
	peer.expect(kindError, errcode.Protocol, "descriptor 0 is missing")
	peer.write(frame{Kind: kindCall, ID: 1, Target: 1, Depth: math.MaxUint16})
	peer.expect(kindError, errcode.Limit, "Nesting")

	// Having given up its strong reference, it can only promote.
	peer.write(callFrame(1, codeMake, nil))
	peer.read()
	peer.write(frame{Kind: kindRelease, Target: 2, Parent: 1}, frame{Kind: kindCall, ID: 2, Target: 2, token: token})
	peer.expect(kindError, errcode.Protocol, "object 2, which it does not hold")

	odd := callFrame(3, codeEcho, encoded("fine"))
	odd.Timeout, odd.Parent = math.MaxUint64, 99
	peer.write(frame{Kind: kindCancel, ID: 99}, odd)
	assert.Equal(t, encoded("fine"), peer.read().data)

	peer.write(callFrame(4, codeHang, nil), callFrame(4, codeHang, nil))
	peer.expect(kindGoodbye, errcode.Protocol, "two calls are numbered 4")
}

func TestBadServer_PromotesToSomethingElse(t *testing.T) {
	testenv.NoLeaks(t)
	_, root, peer := rawPair(t)
	peer.afterCall(frame{Kind: kindReply, ID: 1, refs: []reference{{2, 5}}, data: encoded(0)})
	weak := closing(t, call(t, root, 1).ReadWeak())
	peer.afterCall(frame{Kind: kindReply, ID: 2, refs: []reference{{0, 6}}, data: encoded(0)})
	_, err := weak.Strong(t.Context())
	assert.ErrorIs(t, err, errcode.Protocol)
	assert.Equal(t, frameHeader{Kind: kindRelease, Target: 6, ID: 1, Parent: 1}, peer.read().frameHeader)
}

// afterCall answers the next frame in the background.
func (p rawPeer) afterCall(answer frame) {
	go func() {
		p.read()
		p.write(answer)
	}()
}

func TestPeer_ByteAtATime(t *testing.T) {
	testenv.NoLeaks(t)
	peer := greet(t, serve(t, binderlike.Limits{}, new(service).serve).path)
	f := callFrame(1, codeFDs, encoded(1, 0))
	f.FDs, f.refs = 1, []reference{{1, 1}}
	fds := []int{int(someFD(t))}
	for _, b := range f.bytes() {
		peer.writeBytes([]byte{b}, fds...)
		fds = nil
		time.Sleep(100 * time.Microsecond)
	}
	assert.Equal(t, frameHeader{Kind: kindReply, ID: 1, FDs: 1, Size: 8}, peer.read().frameHeader)

	peer.writeBytes(f.bytes()[:10], int(someFD(t)))
	peer.writeBytes(f.bytes()[10:], int(someFD(t)))
	peer.expect(kindGoodbye, errcode.Protocol, "descriptors came twice")
}

func TestBadClient_HalfAMessageCostsWhatItSent(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{}, echo)
	good, pipe := dial(t, server.path), int(someFD(t))
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	// The socket holds less than this, so the server has read some when the write returns.
	half := frame{Kind: kindCall, ID: 1, Target: 1, Size: 200 << 20, FDs: 1, data: make([]byte, 400_000), fds: []int{pipe}}
	for range 10 {
		greet(t, server.path).write(half)
		greet(t, server.path).writeBytes(half.bytes()[:30], pipe)
	}
	runtime.ReadMemStats(&after)
	assert.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(100<<20), "2000 MiB were claimed")
	call(t, good, codeEcho, make([]byte, 1<<20))

	// One that is too large is refused on its header alone.
	peer := greet(t, server.path)
	peer.write(frame{Kind: kindCall, ID: 1, Target: 1, Size: math.MaxUint32})
	peer.expect(kindError, errcode.Limit, "MessageBytes")
}

func TestBadServer_CutsItsReplyShort(t *testing.T) {
	testenv.NoLeaks(t)
	whole := frame{Kind: kindReply, ID: 1, FDs: 1, refs: []reference{{0, 5}}, data: make([]byte, 100_000)}.bytes()
	for _, n := range []int{1, 47, 48, 55, 60, 50_000, len(whole) - 1} {
		_, root, peer := rawPair(t)
		called := start(t.Context(), root, codeEcho)
		peer.read()
		peer.writeBytes(whole[:n], int(someFD(t)))
		peer.Close()
		err := next(t, called)
		assert.ErrorIs(t, err, errcode.Dead, "%d bytes", n)
		assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)
	}
}

func TestBadClient_NeverReadsLargeReplies(t *testing.T) {
	testenv.NoLeaks(t)
	var served atomic.Int64
	var s service
	server := serve(t, binderlike.Limits{MessageBytes: 1 << 20, Workers: 1}, func(ctx context.Context, code uint32, in, out *binderlike.Parcel) error {
		served.Add(1)
		return s.serve(ctx, code, in, out)
	})
	peer := greet(t, server.path)
	for id := range uint64(21) {
		peer.write(callFrame(1+id, codeBytes, encoded(1<<20-4)))
	}
	reaches(t, &served, 21) // on one worker, which no write has blocked
	good := dial(t, server.path)
	call(t, good, codeBytes, 60_000)

	// Two replies were kept for it, and the others refused.
	assert.Len(t, peer.read().data, 1<<20)
	assert.Len(t, peer.read().data, 1<<20)
	for range 18 {
		peer.expect(kindError, errcode.Limit, "unread replies, twice MessageBytes")
	}
	peer.Close()
	testenv.Eventually(t, "there is room again", func() bool { return try(t.Context(), good, codeBytes, 1<<20-4) == nil })
}

func TestBadClient_NeverReadsAndNeverStops(t *testing.T) {
	testenv.NoLeaks(t)
	server := serve(t, binderlike.Limits{Calls: 8, Handles: 8}, echo)
	peer := greet(t, server.path)
	var err error
	for id := uint64(1); err == nil; id++ {
		require.Less(t, id, uint64(1_000_000), "the server keeps answers without end")
		_, err = peer.Write(callFrame(id, codeEcho, encoded("")).bytes())
	}
	assert.Equal(t, errcode.IO, errcode.Of(err), "the server hung up: %v", err)
	good := dial(t, server.path)
	testenv.Eventually(t, "its calls have ended", func() bool { return try(t.Context(), good, codeEcho, "") == nil })
}

func TestBadServer_NeverReads(t *testing.T) {
	testenv.NoLeaks(t)
	conn, root, peer := rawPair(t)
	ctx, cancel := context.WithCancel(t.Context())
	begun := start(ctx, root, codeEcho, make([]byte, 8<<20))
	_, err := io.ReadFull(peer, make([]byte, 48))
	require.NoError(t, err)
	cancel()
	err = next(t, begun)
	assert.ErrorIs(t, err, context.Canceled)
	assert.NotErrorIs(t, err, binderlike.ErrNotDelivered, "some of it has been written")

	// Calls behind that one are taken back whole.
	var live atomic.Int64
	mine := newCounted(&live, echo)
	for _, attempt := range []func(context.Context) error{
		func(ctx context.Context) error { return try(ctx, root, codeEcho, mine, someFD(t)) },
		func(ctx context.Context) error { return root.Send(ctx, token, codeEcho, parcel(mine, someFD(t))) },
	} {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		err := attempt(ctx)
		cancel()
		assert.ErrorIs(t, err, errcode.Deadline)
		assert.ErrorIs(t, err, binderlike.ErrNotDelivered)
	}
	mine.Close()
	reaches(t, &live, 0)

	calls := conn.Stats().Calls
	waiting := start(t.Context(), root, codeEcho, someFD(t))
	testenv.Eventually(t, "the call has begun", func() bool { return conn.Stats().Calls > calls })
	peer.Close()
	assert.ErrorIs(t, next(t, waiting), binderlike.ErrNotDelivered)
}

func TestGoodbye_SaysWhetherCallsBegan(t *testing.T) {
	testenv.NoLeaks(t)
	for code, undelivered := range map[errcode.Code]bool{0: true, errcode.Limit: false} {
		_, root, peer := rawPair(t)
		peer.afterCall(frame{Kind: kindGoodbye, Code: uint32(code)})
		err := try(t.Context(), root, codeEcho)
		assert.ErrorIs(t, err, errcode.Dead)
		assert.Equal(t, undelivered, errors.Is(err, binderlike.ErrNotDelivered))
	}
}

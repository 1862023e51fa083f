package cclient

import (
	"bytes"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/shm"
)

const scan = "scan content://s/t"

var oneRow = descriptor(-1, inline(0, 1, 7))

func TestBadHandshakes(t *testing.T) {
	m := newMock(t)
	refusal := frame{header: header{Kind: kindGoodbye, Code: uint32(errcode.Limit)}, data: []byte("too many\nclients")}
	for _, c := range []struct {
		hello []byte
		code  errcode.Code
		cause string
	}{
		{bytes.Repeat([]byte("HTTP/1.1 400\r\n"), 4), errcode.Protocol, "unknown kind"},
		{edited(m.frames[1], 16, 0), errcode.Protocol, "does not speak"},
		{edited(m.frames[1], 12, 2), errcode.Protocol, "version 2"},
		{refusal.bytes(), errcode.Limit, "too many clients"},
	} {
		m.Send(scan)
		m.accept()
		m.write(c.hello)
		m.failed(c.code, c.cause)
	}
	m.ok("timeout 50")
	m.fails(scan, errcode.Deadline, "timed out")
}

func TestBadFrames(t *testing.T) {
	m := newMock(t)
	fd := m.window(1).FD()
	reply := frame{header: header{Kind: kindReply, ID: 1}, data: oneRow}
	good := reply.bytes()
	reply.refs = pack(9, int64(2))
	for _, c := range []struct {
		cause string
		bytes []byte
		fds   []int
	}{
		{"unknown kind 9", edited(good, 4, uint8(9)), nil},
		{"unknown flags", edited(good, 5, uint8(8)), nil},
		{"more than its kind", edited(good, 8, uint16(1025)), nil},
		{"more than its kind", edited(good, 4, uint8(kindRelease)), nil},
		{"error with no code", edited(good, 4, uint8(kindError)), nil},
		{"answers no call", edited(good, 16, 2), nil},
		{"answers no call", changed(1, nil), nil},
		{"malformed reference", reply.bytes(), nil},
		{"too few descriptors", edited(good, 6, uint8(2)), []int{fd}},
		{"surplus descriptors", good, slices.Repeat([]int{fd}, 253)},
	} {
		m.start(scan)
		m.write(c.bytes, c.fds...)
		m.failed(errcode.Protocol, c.cause)
	}
	m.start(scan)
	m.write(good[:10], fd)
	m.write(good[10:], fd)
	m.failed(errcode.Protocol, "surplus descriptors")
	m.start(scan)
	m.write(edited(good, 0, -1))
	m.failed(errcode.Limit, "MessageBytes")
}

func TestBadPages(t *testing.T) {
	m := newMock(t)
	unsealed, null := must(shm.NewFile("unsealed")), must(os.Open(os.DevNull))
	defer unsealed.Close()
	defer null.Close()
	require.NoError(t, unsealed.Truncate(4096))
	window, cell := []int{m.window(4096).FD()}, len(oneRow)-16
	inWindow := func(layout, rows, size int) []byte { return descriptor(-1, shared(layout, rows, size, 4096)) }
	for cause, f := range map[string]frame{
		"cut short":               {data: oneRow[:len(oneRow)-1]},
		"too short for 2147":      {data: edited(oneRow, 20, math.MaxInt32)},
		"unknown tag 8":           {data: pack(int64(0), int64(0), "", 0, 1, "k", 8)},
		"no handle 0":             {data: descriptor(0, inline(0, 1, 7))},
		"no way to get the rest":  {data: descriptor(-1, inline(0, -1, 7))},
		"sent 1 rows from row 5":  {data: descriptor(0, inline(5, -1, 7)), refs: object(2)},
		"result of 1 rows":        {data: descriptor(-1, inline(0, 1, 7, 8))},
		"from row 922":            {data: descriptor(-1, inline(math.MaxInt64, 1, 7))},
		"place 2":                 {data: edited(oneRow, cell-8, 2)},
		"layout 3":                {data: edited(oneRow, cell-12, 3)},
		"unknown type":            {data: edited(oneRow, cell, 5)},
		"lies outside its window": {data: edited(oneRow, cell, 4, -1, 2)},
		"no descriptor 0":         {data: inWindow(1, 1, 4096)},
		"not sealed":              {data: inWindow(1, 1, 4096), fds: []int{int(unsealed.Fd())}},
		"not a memfd":             {data: inWindow(1, 1, 4096), fds: []int{int(null.Fd())}},
		"has 100 bytes":           {data: inWindow(1, 1, 4096), fds: []int{m.window(100).FD()}},
		"page of 4097 bytes":      {data: inWindow(1, 1, 4097), fds: window},
		"cannot hold 257 rows":    {data: inWindow(1, 257, 4096), fds: window},
		"chunk lies outside":      {data: inWindow(0, 101, 4096), fds: window},
		"row 0 lies outside":      {data: inWindow(0, 1, 4096), fds: window},
	} {
		m.reply(m.start(scan), f)
		m.failed(errcode.Protocol, cause)
	}
	deep := pack(int64(0), int64(0), "", 0, 1, "k", bytes.Repeat(pack(6, 1), 100000), 0)
	m.reply(m.start(scan), frame{data: deep})
	m.failed(errcode.Limit, "nested")
}

func TestCutShortResultNeverLooksWhole(t *testing.T) {
	m := newMock(t)
	for cause, page := range map[string][]byte{"sent 0 rows": inline(1, -1), "from row 0": inline(0, -1, 7)} {
		m.reply(m.start(scan), frame{data: descriptor(0, inline(0, -1, 7)), refs: object(2)})
		m.reply(m.call(), frame{data: page})
		m.failed(errcode.Protocol, cause)
	}
	m.reply(m.start(scan), frame{data: descriptor(0, inline(0, 3, 7)), refs: object(2)})
	m.reply(m.call(), frame{data: inline(1, 1)})
	m.failed(errcode.Protocol, "3 rows")

	m.reply(m.start("open content://s/t"), frame{data: descriptor(0, inline(0, -1, 7, 8)), refs: object(2)})
	m.failed(0, "")
	m.Send("count")
	m.reply(m.call(), frame{data: pack(int64(1))})
	m.failed(errcode.Protocol, "counted 1 rows")
}

func TestOnlyReadsAreSentAgain(t *testing.T) {
	m := newMock(t)
	m.start(scan)
	m.write(frame{header: header{Kind: kindReply, ID: 1}, data: oneRow}.bytes()[:60])
	m.hangUp()
	m.call()
	m.hangUp()
	m.failed(errcode.Dead, "gone")

	m.start("insert content://s/t")
	m.hangUp()
	m.failed(errcode.OutcomeUnknown, "may or may not")
	m.reply(m.start("insert content://s/t"), frame{data: pack(int64(-1), 0, "not a URI")})
	m.failed(errcode.OutcomeUnknown, "bad URI")
}

func TestLateReplyIsGivenBack(t *testing.T) {
	m := newMock(t)
	window := m.window(4096).FD()
	late := frame{data: descriptor(0, shared(1, 1, 4096, 4096)), refs: object(5), fds: []int{window}}
	late.Kind, late.ID = kindReply, m.start(scan).ID
	m.write(late.bytes()[:20], window)
	m.Signal(syscall.SIGUSR1)
	m.failed(errcode.Canceled, "canceled")
	m.ok("resume")
	m.ok("timeout 600000")
	m.write(late.bytes()[20:])

	m.Send(scan)
	call := m.call()
	assert.Positive(t, call.Timeout, "the deadline goes with the call")
	m.reply(call, frame{data: descriptor(-1, shared(1, 2, 4096, 4096)), fds: []int{window}})
	m.failed(0, "2 ")
	assert.Equal(t, header{Kind: kindRelease, Target: 5, ID: 1, Parent: 1}, m.read().header)
}

func TestWindowRewrittenWhileRead(t *testing.T) {
	const rows, size = 4096, 16 * 4096
	m := newMock(t)
	window := m.window(size)
	var stop atomic.Bool
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop.Store(true)
	writer.Go(func() {
		for random := rand.New(rand.NewPCG(1, 2)); !stop.Load(); {
			copy(window.Bytes()[16*random.IntN(rows):], pack(3+random.IntN(2), size-random.IntN(64), random.IntN(64)))
		}
	})
	for refused := 0; refused < 50; {
		m.Send(scan)
		m.reply(m.call(), frame{data: descriptor(-1, shared(1, rows, size, size)), fds: []int{window.FD()}})
		if text, code := m.answer(); code != 0 {
			require.Equal(t, errcode.Protocol, code, text)
			refused++
		}
	}
}

func TestBadCallsEndAnObserver(t *testing.T) {
	m := newMock(t)
	for cause, b := range map[string][]byte{
		"does not take":     edited(changed(1, pack(0)), 24, 3),
		"bad URI":           changed(1, pack(1, 0, false, false, 1, "content://s/\x00")),
		"neither 0 nor 1":   changed(1, pack(1, 0, uint8(2), false, 0)),
		"a frame of kind 3": frame{header: header{Kind: kindReply, ID: 1}}.bytes(),
	} {
		m.reply(m.start("observe content://s/t"), frame{data: pack(0), refs: object(2)})
		m.failed(0, "")
		m.write(b)
		m.fails("change", errcode.Protocol, cause)
		m.fails("change", errcode.Protocol, cause)
	}
}

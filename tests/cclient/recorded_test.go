package cclient

import (
	"bytes"
	"encoding/hex"
	"flag"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

var rounds = flag.Int("rounds", 1500, "how many spoiled messages to send the C client")

type recording struct {
	code           uint32
	request, reply []byte
}

func recordings() map[string]recording {
	all := map[string]recording{}
	for line := range strings.Lines(string(must(os.ReadFile("../../gocore/content/testdata/v1.txt")))) {
		if f := strings.Fields(line); line[0] != '#' {
			unhex := func(s string) []byte { return must(hex.DecodeString(strings.Trim(s, "-"))) }
			all[f[0]] = recording{uint32(must(strconv.Atoi(f[1]))), unhex(f[2]), unhex(f[3])}
		}
	}
	return all
}

// extras returns the references and descriptors that recorded replies lack.
func (m *mock) extras() map[string]frame {
	window, asset := m.window(1<<20), m.window(10)
	copy(asset.Bytes(), "0123456789")
	return map[string]frame{
		"query-large-rows": {refs: object(2), fds: []int{window.FD()}},
		"cursor-fetch":     {fds: []int{window.FD()}},
		"open-file":        {refs: object(3), fds: []int{asset.FD()}},
		"observe":          {refs: object(4)},
	}
}

func changed(id uint64, data []byte) []byte {
	return frame{header: header{Kind: kindCall, ID: id, Target: 2, Code: 1}, iface: []byte("transom.Observer"), data: data}.bytes()
}

func TestRecordedMessages(t *testing.T) {
	m, all := newMock(t), recordings()
	extras := m.extras()
	play := func(names ...string) string {
		for _, name := range names {
			call, f := m.call(), extras[name]
			if name == "observe" {
				call.data = edited(call.data, 4+len("content://s/items"), int64(0)) // the token
			}
			require.Equal(t, all[name].code, call.Code, name)
			require.Equal(t, all[name].request, call.data, name)
			f.data = all[name].reply
			m.reply(call, f)
		}
		text, code := m.answer()
		require.Zero(t, code, text)
		return text
	}
	m.Send("recorded_messages")
	play("query-plain", "query-full", "query-large-rows", "cursor-count", "cursor-fetch", "query-large-rows",
		"cursor-fetch-past-end", "insert", "update", "delete", "call", "batch", "batch-failed")
	m.Send("read content://s/asset?length=3&offset=2")
	assert.Equal(t, "234", play("open-file"))
	assert.Equal(t, header{Kind: kindRelease, Target: 3, ID: 1, Parent: 1}, m.read().header)

	m.hangUp()
	m.Send("observe content://s/items")
	play("observe")
	m.write(changed(9, all["observer-changed"].request))
	assert.Equal(t, "content://s/items/1 16", m.ok("change"))
	assert.Empty(t, m.ok("change now"))
	assert.Equal(t, header{Kind: kindReply, ID: 9}, m.read().header)
}

// The recorded conversation ends with the cancel of call 6, its answer and a goodbye.
func TestRecordedFrames(t *testing.T) {
	m := newMock(t)
	last := m.frames[len(m.frames)-3:]
	for range 5 {
		m.Send("scan content://s/t")
		call := m.call()
		require.Equal(t, "transom.Provider", string(call.iface))
		m.reply(call, frame{data: descriptor(-1, inline(0, 1, 7))})
		m.failed(0, "1 ")
	}
	m.Send("scan content://s/t")
	require.EqualValues(t, 6, m.read().ID, "a small query is one call, with nothing to release")
	m.Signal(syscall.SIGUSR1)
	m.failed(errcode.Canceled, "canceled")
	assert.Equal(t, last[0], m.read().bytes())
	m.ok("resume")

	m.Send("insert content://s/t")
	first := m.call()
	m.write(bytes.Join(last[1:], nil))
	m.hangUp()
	again := m.call()
	assert.Equal(t, first.data, again.data, "after a goodbye, a write was never begun")
	m.reply(again, frame{data: recordings()["insert"].reply})
	m.failed(0, "content://s/items/1")
}

func spoil(random *rand.Rand, b []byte) []byte {
	b = bytes.Clone(b)
	for range 1 + random.IntN(3) {
		if len(b) == 0 {
			break
		}
		switch at := random.IntN(len(b)); random.IntN(8) {
		case 0:
			b = b[:at]
		case 1, 2:
			b = edited(b, at, []int{-1, -1 << 31, 1<<31 - 1, len(b), 1 << 20}[random.IntN(5)])
		case 3, 4:
			b[at] = byte(random.IntN(10))
		default:
			b[at] ^= 1 << random.IntN(8)
		}
	}
	return b
}

// Whatever the answer, the driver must live, and end with nothing leaked.
func TestSpoiledMessages(t *testing.T) {
	m, all, random := newMock(t), recordings(), rand.New(rand.NewPCG(1, 2))
	extras, outcomes := m.extras(), map[errcode.Code]int{}
	cases := [][2]string{
		{"scan", "query-plain"}, {"scan", "query-full"}, {"open", "query-large-rows"}, {"insert", "insert"},
		{"insert", "batch-failed"}, {"call", "call"}, {"read", "open-file"}, {"observe", "observe"},
	}
	for round := range *rounds {
		verb, name := cases[round%len(cases)][0], cases[round%len(cases)][1]
		call, f := m.start(verb+" content://s/t"), extras[name]
		f.Kind, f.ID, f.data = kindReply, call.ID, all[name].reply
		if verb == "observe" {
			m.write(changed(1, spoil(random, all["observer-changed"].request)))
		} else {
			f.data = spoil(random, f.data)
		}
		b := f.bytes()
		if random.IntN(4) == 0 {
			b = spoil(random, b)
		}
		m.vanish(func() {
			m.write(b, f.fds...)
			m.hangUp()
			_, code := m.answer()
			outcomes[code]++
		})
	}
	assert.Positive(t, outcomes[0])
	assert.Positive(t, outcomes[errcode.Protocol])
}

// vanish hides the socket for a while, so that the client cannot try again.
func (m *mock) vanish(during func()) {
	path := m.listener.Addr().String()
	require.NoError(m.t, os.Rename(path, path+".hidden"))
	during()
	require.NoError(m.t, os.Rename(path+".hidden", path))
}

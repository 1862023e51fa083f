package adaptor

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/internal/pager"
	"github.com/transom/transom/internal/quota"
)

type anyone struct{}

func (anyone) Keep() Tenancy {
	return Tenancy{Context: context.Background(), Check: func() error { return nil }, End: func() {}}
}

// opened returns a client of several windows of rows made of one letter.
func opened(t *testing.T, s *Server, letter string) *Client {
	rows := cursor.NewMatrix("text")
	for range 4000 {
		require.NoError(t, rows.Add(strings.Repeat(letter, 1000)))
	}
	reply, client := binderlike.NewParcel(), new(Client)
	require.NoError(t, s.Open(t.Context(), cursor.Wrap(rows, cursor.Hooks{}).(pager.Able).Abilities(), Request{WindowSize: 128 << 10}, anyone{}, reply))
	cache := new(Cache)
	t.Cleanup(cache.Close)
	require.NoError(t, client.Open(cache, reply, nil))
	return client
}

// scanning returns a cursor that is halfway through such rows.
func scanning(t *testing.T, s *Server, letter string) (*cursor.Cursor, *Client) {
	client := opened(t, s, letter)
	c := cursor.New(t.Context(), client)
	t.Cleanup(func() { c.Close() })
	for c.Position() < 2000 {
		require.True(t, c.Next(), c.Err())
	}
	return c, client
}

// When a connection ends its cursors are released in any order, while the
// client may go on reading the rows that it has in hand.
func TestStock_RefillsNoWindowOnceTheConnectionHasEnded(t *testing.T) {
	ended := make(chan struct{})
	s := NewServer(Settings{Idle: time.Hour, Expiry: time.Hour, Ended: ended})
	defer s.Close()
	c, client := scanning(t, s, "a")
	require.NotNil(t, client.page.mem, "the rows are in a window")

	close(ended)
	object, _ := client.handle.Local()
	object.(*served).Release()
	scanning(t, s, "b")
	require.True(t, bytes.Equal(bytes.Repeat([]byte("a"), 1000), c.View(0)), "the row now starts %.8q", c.View(0))
}

func TestStock_ScansLeaveAQuarterForWideRows(t *testing.T) {
	for _, size := range []int{defaultWindow, 2 * defaultWindow} {
		windows := quota.New("WindowBytes", 16*defaultWindow)
		c := &served{server: NewServer(Settings{Windows: windows}), windowSize: size}
		lend := func(need int) {
			l := &loan{c: c, want: size}
			_, _, err := l.Lend(need)
			require.NoError(t, err)
			t.Cleanup(l.end)
		}
		t.Cleanup(c.server.Close)
		for range 20 {
			lend(100)
		}
		require.Equal(t, 12*defaultWindow, windows.Used())
		lend(3 * defaultWindow)
	}
}

func TestClient_IsASourceLikeAnyOther(t *testing.T) {
	s := NewServer(Settings{Idle: time.Hour, Expiry: time.Hour})
	defer s.Close()
	c := cursor.New(t.Context(), struct{ cursor.Source }{opened(t, s, "a")})
	defer c.Close()
	for c.Next() {
		require.Len(t, c.View(0), 1000)
	}
	require.NoError(t, c.Err())
	require.Equal(t, 4000, c.Position())
}

package pager

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// A diary is a Tenant and a Lender that says what it is asked to do.
type diary chan string

func (d diary) Relieve()         { d <- "due" }
func (d diary) Park()            { d <- "park" }
func (d diary) Evict(why string) { d <- why }

func TestKeeper_GivesWayThenParksThenExpires(t *testing.T) {
	var k Keeper
	events := make(diary, 4)
	k.Init(Terms{Grace: time.Millisecond, Idle: time.Millisecond, Expiry: time.Hour}, events)
	defer k.Stop()
	k.WhenDue(events)
	time.Sleep(5 * time.Millisecond)
	require.Negative(t, k.Overdue(), "it is still in use")
	require.Empty(t, events)

	k.Leave()
	require.Equal(t, "due", <-events)
	require.Equal(t, "park", <-events)
	require.GreaterOrEqual(t, k.Overdue(), time.Duration(0))

	k.Enter()
	k.mu.Lock()
	k.terms.Expiry = time.Millisecond
	k.mu.Unlock()
	k.Leave()
	require.Contains(t, <-events, "CursorExpiry")
}

func TestKeeper_TellsEachLenderOnce(t *testing.T) {
	var k Keeper
	k.Init(Terms{Grace: time.Millisecond}, nil)
	defer k.Stop()
	first, second := make(diary, 2), make(diary, 2)
	k.WhenDue(first)
	k.WhenDue(first)
	k.WhenDue(second)
	k.Leave()
	require.Equal(t, "due", <-second)
	require.Len(t, first, 1)
}

func TestKeeper_EvictsOnce(t *testing.T) {
	var k Keeper
	events := make(diary, 2)
	k.Init(Terms{}, events)
	<-k.Evict()
	<-k.Evict()
	require.Len(t, events, 1)
}

package filewatch

import (
	"context"
	"log/slog"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

func listen(t *testing.T) *Alarm {
	a := Listen(filepath.Join(t.TempDir(), "test.db"), slog.New(slog.DiscardHandler))
	t.Cleanup(a.Stop)
	if a.events == nil {
		testenv.Skip(t, "inotify is used up")
	}
	return a
}

func TestAlarm_SleepsForGoodOnceIdle(t *testing.T) {
	a, looks := listen(t), 0
	for since := soonest; a.nextLook(since, Done) > 0 && looks < 1000; looks++ {
		since += a.nextLook(since, Done)
	}
	require.Less(t, looks, 30)
}

func TestAlarm_PollsWithoutInotify(t *testing.T) {
	a := listen(t)
	var calmLooks atomic.Int32
	a.Start(func(_ context.Context, calm bool) Followup {
		if calm {
			calmLooks.Add(1)
		}
		return Done
	})
	a.events.close()
	testenv.Eventually(t, "the loss to be noticed", a.events.lost.Load)
	require.Equal(t, pollEvery, a.nextLook(2*linger, Done))
	testenv.Eventually(t, "looks that no event asked for", func() bool { return calmLooks.Load() > 1 })
}

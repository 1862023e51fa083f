package binderlike_test

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/internal/testenv"
)

func TestCost_OneFrameACall(t *testing.T) {
	testenv.NoLeaks(t)
	_, path := startServer(t)
	conn, root := dialWith(t, path, binderlike.Limits{})
	for range 100 {
		requireEcho(t, root)
	}
	assert.Equal(t, binderlike.Stats{Calls: 100, Sent: 100}, conn.Stats())
}

func TestCost_AllocationsPerCall(t *testing.T) {
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("the race detector makes pools drop what they are given")
	}
	testenv.NoLeaks(t)
	_, path := startServer(t)
	data := make([]byte, 1000)
	// AllocsPerRun allows one processor, so every frame is read by the crew.
	for name, c := range map[string]struct {
		h    *binderlike.Handle
		most float64
	}{
		"the reply's parcel":       {dial(t, path), 1},
		"that parcel and the call": {local(t, echo), 2},
		"the same by a socket":     {remote(t, echo), 2},
	} {
		assert.LessOrEqual(t, testing.AllocsPerRun(500, func() { echoOnce(t, c.h, data) }), c.most, name)
	}
}

// wakeUps describes the state of a process's threads, and how often they have run.
func wakeUps(t *testing.T, pid int) (text string) {
	threads, err := filepath.Glob(fmt.Sprintf("/proc/%d/task/*/status", pid))
	require.NoError(t, err)
	require.NotEmpty(t, threads)
	for _, thread := range threads {
		status, err := os.ReadFile(thread)
		require.NoError(t, err)
		for _, field := range switches.FindAll(status, -1) {
			text += string(field)
		}
	}
	return text
}

var switches = regexp.MustCompile(`State:\s+\S|ctxt_switches:\s+\d+`)

func TestCost_IdleProcessesSleep(t *testing.T) {
	testenv.NoLeaks(t)
	server, path := startServer(t)
	root := dial(t, path)
	client := testenv.Start(t, testenv.Command(t, "client", path)) // which leaves a call hanging
	client.Line()
	for range 200 {
		requireEcho(t, root)
	}
	testenv.Eventually(t, "no thread of either process runs for a while", func() bool {
		before := wakeUps(t, server.PID()) + wakeUps(t, client.PID())
		time.Sleep(300 * time.Millisecond)
		return before == wakeUps(t, server.PID())+wakeUps(t, client.PID()) && !strings.Contains(before, "\tR")
	})
}

func TestCost_NobodyPollsOnOneProcessor(t *testing.T) {
	testenv.NoLeaks(t)
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	_, path := startServer(t, "GOMAXPROCS=1")
	requireEcho(t, dial(t, path))
	assert.False(t, binderlike.MayPoll())
}

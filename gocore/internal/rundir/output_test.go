package rundir

import (
	"context"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

func TestTrim_RestsWhileNothingIsWritten(t *testing.T) {
	f, err := os.CreateTemp(t.TempDir(), "output")
	require.NoError(t, err)
	defer f.Close()
	var trimming sync.WaitGroup
	defer trimming.Wait()
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	trimming.Go(func() { trim(ctx, f) })

	w := NewWatcher()
	defer w.Close()
	for range 2 {
		_, err = f.Write(make([]byte, 3*KeptOutput))
		require.NoError(t, err)
		require.Eventually(t, func() bool {
			w.AddFile(f)
			quiet, cancel := context.WithTimeout(ctx, 5*trimPause)
			defer cancel()
			var st unix.Stat_t
			return w.Wait(quiet) != nil && unix.Fstat(int(f.Fd()), &st) == nil && st.Blocks*512 <= 2*KeptOutput
		}, time.Minute, time.Millisecond, "the file must be trimmed and then left alone")
	}
}

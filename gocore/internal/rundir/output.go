package rundir

import (
	"context"
	"os"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// ProcessVar names the process that a broker has started.
	ProcessVar = "TRANSOM_PROCESS"

	// KeptOutput is how many of the last bytes of such a process's output stay readable.
	KeptOutput = 1 << 20

	// trimPause spares a process that writes a lot from being woken by every line.
	trimPause = 50 * time.Millisecond
)

// TrimOutput bounds the unlinked file that a broker gives its child to write
// to, until ctx ends. The child must do this itself, since it can outlive the
// broker. In any other process it returns at once.
func TrimOutput(ctx context.Context) {
	if os.Getenv(ProcessVar) == "" {
		return
	}
	for _, f := range []*os.File{os.Stderr, os.Stdout} { // a script may have sent one elsewhere
		var st unix.Stat_t
		if unix.Stat(shortPath(f), &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFREG && st.Nlink == 0 {
			trim(ctx, f)
			return
		}
	}
}

func trim(ctx context.Context, f *os.File) {
	w := NewWatcher()
	defer w.Close()
	var trimmedAt int64 // a hole leaves the size as it was, and wakes the watcher as a write does
	for {
		w.AddFile(f)
		if info, err := f.Stat(); err == nil && info.Size() > 2*KeptOutput && info.Size() != trimmedAt {
			if trimmedAt = info.Size(); Discard(f, trimmedAt-KeptOutput) != nil {
				_ = f.Truncate(0) // the file system has no holes
				trimmedAt = 0
			}
		}
		if w.Wait(ctx) != nil {
			return
		}
		select {
		case <-ctx.Done():
		case <-time.After(trimPause):
		}
	}
}

// Discard gives back the space of about the first n bytes of f, which keeps its size.
func Discard(f *os.File, n int64) error {
	return unix.Fallocate(int(f.Fd()), unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, 0, n&^0xffff)
}

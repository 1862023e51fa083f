package rundir

import (
	"context"
	"encoding/binary"
	"os"
	"path/filepath"
	"sync"
	"time"

	"golang.org/x/sys/unix"
)

const (
	dirMask = unix.IN_ONLYDIR | unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVE | unix.IN_CLOSE_WRITE |
		unix.IN_ATTRIB | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF

	// blindPause is how often a Watcher wakes when the kernel refuses it a watch.
	blindPause = 250 * time.Millisecond
)

// notifier is the inotify instance that all Watchers share, since a user may
// have only 128 of them. It exists while there are watches.
var notifier struct {
	sync.Mutex // guards the fields below
	file       *os.File
	fd         int
	watches    map[int]map[*Watcher]bool // by watch descriptor
}

// A Watcher waits for changes in directories and files. It is for one goroutine.
type Watcher struct {
	changed    chan struct{}
	held, kept map[int]bool // its watches, and those of them added since the last Wait
	blind      bool
}

// NewWatcher returns a Watcher of nothing.
func NewWatcher() *Watcher {
	return &Watcher{changed: make(chan struct{}, 1), held: map[int]bool{}, kept: map[int]bool{}}
}

// Add makes the next Wait end at any change in dir from now on, or when dir
// may have come to exist. Call it again before each Wait.
func (w *Watcher) Add(dir string) {
	// While a socket or a process keeps a removed directory in use, only its parent is told.
	_ = w.watch(filepath.Dir(dir), unix.IN_ONLYDIR|unix.IN_DELETE)
	if err := w.watch(dir, dirMask); absent(err) && dir != filepath.Dir(dir) {
		w.Add(filepath.Dir(dir))
		_ = w.watch(dir, dirMask) // it may have been made before its parent was watched
	} else if err != nil {
		w.blind = true
	}
}

// AddFile is Add for writes to an open file, which need not have a name.
func (w *Watcher) AddFile(f *os.File) {
	if w.watch(shortPath(f), unix.IN_MODIFY) != nil {
		w.blind = true
	}
}

func (w *Watcher) watch(path string, mask uint32) error {
	notifier.Lock()
	defer notifier.Unlock()
	if notifier.file == nil {
		fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
		if err != nil {
			return err
		}
		notifier.file, notifier.fd = os.NewFile(uintptr(fd), "inotify"), fd
		notifier.watches = map[int]map[*Watcher]bool{}
		go readEvents(notifier.file)
	}
	wd, err := unix.InotifyAddWatch(notifier.fd, path, mask|unix.IN_MASK_ADD)
	if err != nil {
		return err
	}
	if notifier.watches[wd] == nil {
		notifier.watches[wd] = map[*Watcher]bool{}
	}
	notifier.watches[wd][w], w.held[wd], w.kept[wd] = true, true, true
	return nil
}

// Wait returns when something may have changed, or with ctx's error.
func (w *Watcher) Wait(ctx context.Context) error {
	w.prune()
	var poll <-chan time.Time
	if w.blind {
		poll, w.blind = time.After(blindPause), false
	}
	select {
	case <-ctx.Done():
	case <-w.changed:
	case <-poll:
	}
	return ctx.Err()
}

// Close gives back the watches.
func (w *Watcher) Close() {
	clear(w.kept)
	w.prune()
}

// prune drops the watches that were not added again.
func (w *Watcher) prune() {
	notifier.Lock()
	defer notifier.Unlock()
	for wd := range w.held {
		if w.kept[wd] {
			continue
		}
		delete(w.held, wd)
		if delete(notifier.watches[wd], w); len(notifier.watches[wd]) == 0 {
			delete(notifier.watches, wd)
			_, _ = unix.InotifyRmWatch(notifier.fd, uint32(wd)) // gone already if its directory is
		}
	}
	clear(w.kept)
	if len(notifier.watches) == 0 && notifier.file != nil {
		go notifier.file.Close() // the kernel takes milliseconds over this
		notifier.file = nil
	}
}

func readEvents(f *os.File) {
	buf := make([]byte, 4096)
	for {
		n, err := f.Read(buf)
		if err != nil {
			return
		}
		for event := buf[:n]; len(event) >= unix.SizeofInotifyEvent; {
			wake(int(int32(binary.NativeEndian.Uint32(event))))
			event = event[unix.SizeofInotifyEvent+binary.NativeEndian.Uint32(event[12:]):]
		}
	}
}

// wake tells those who hold a watch, or everyone if events were lost (-1).
func wake(wd int) {
	notifier.Lock()
	defer notifier.Unlock()
	for held, watchers := range notifier.watches {
		if held != wd && wd != -1 {
			continue
		}
		for w := range watchers {
			select {
			case w.changed <- struct{}{}:
			default:
			}
		}
	}
}

package filewatch

import (
	"bytes"
	"encoding/binary"
	"os"
	"path/filepath"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// folderEvents tell when a database or its side files are touched. It is the
// folder that is watched, since those files come and go.
type folderEvents struct {
	inotify *os.File
	name    string
	lost    atomic.Bool // the folder itself has gone, and no more events will come
}

const folderGone = unix.IN_DELETE_SELF | unix.IN_MOVE_SELF | unix.IN_IGNORED | unix.IN_UNMOUNT

func watchFolder(path string) (*folderEvents, error) {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return nil, err
	}
	const mask = unix.IN_MODIFY | unix.IN_CLOSE_WRITE | unix.IN_CREATE | unix.IN_DELETE | unix.IN_MOVE |
		unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	if _, err := unix.InotifyAddWatch(fd, filepath.Dir(path), mask); err != nil {
		unix.Close(fd)
		return nil, err
	}
	return &folderEvents{inotify: os.NewFile(uintptr(fd), "inotify"), name: filepath.Base(path)}, nil
}

func (f *folderEvents) close() { f.inotify.Close() }

// relay calls wake for events until close. It pauses after each read, and the
// kernel merges what comes meanwhile, so a busy writer costs few wake-ups.
func (f *folderEvents) relay(wake func()) {
	buf := make([]byte, 16<<10)
	for {
		n, err := f.inotify.Read(buf)
		if err != nil {
			f.lost.Store(true)
			wake()
			return
		}
		if f.matter(buf[:n]) {
			wake()
		}
		if n < len(buf)/2 {
			time.Sleep(soonest)
		}
	}
}

func (f *folderEvents) matter(events []byte) (matter bool) {
	for len(events) >= unix.SizeofInotifyEvent {
		mask := binary.NativeEndian.Uint32(events[4:])
		end := unix.SizeofInotifyEvent + int(binary.NativeEndian.Uint32(events[12:]))
		name := bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00")
		events = events[end:]
		if mask&folderGone != 0 {
			f.lost.Store(true)
		}
		side, ours := bytes.CutPrefix(name, []byte(f.name))
		ours = ours && (len(side) == 0 || string(side) == "-wal" || string(side) == "-journal")
		matter = matter || ours || mask&(folderGone|unix.IN_Q_OVERFLOW) != 0
	}
	return matter
}

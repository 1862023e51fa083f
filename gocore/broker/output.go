package broker

import (
	"bytes"
	"context"
	"log/slog"
	"os"
	"strings"
	"sync"
	"unicode"

	"github.com/transom/transom/gocore/internal/rundir"
)

const (
	keptLines    = 8
	maxLineBytes = 1024 // a longer line is relayed in pieces
)

// An output is where a child writes. It is an unlinked file, because a pipe
// would kill or block the child once the broker was gone.
type output struct {
	file    *os.File
	process string
	log     *slog.Logger
	offset  int64  // how far relay has read
	rest    []byte // a line that has not ended

	mu   sync.Mutex // guards last
	last []string
}

func newOutput(dir string, m *manifest, log *slog.Logger) (*output, error) {
	path := rundir.Scratch(dir)
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL|os.O_APPEND, 0o600)
	if err != nil {
		return nil, err
	}
	if err = os.Remove(path); err == nil && m.user.foreign() {
		err = f.Chown(m.user.uid, m.user.gid) // so that it can open /dev/stderr
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return &output{file: f, process: m.process, log: log}, nil
}

// relay logs what is written until ctx ends, and then closes the file.
func (o *output) relay(ctx context.Context) {
	defer o.file.Close()
	w := rundir.NewWatcher()
	defer w.Close()
	for more := true; more; {
		w.AddFile(o.file)
		o.drain()
		more = w.Wait(ctx) == nil
	}
	o.drain()
	o.emit(o.rest)
}

func (o *output) drain() {
	info, err := o.file.Stat()
	if err != nil || info.Size() == o.offset {
		return
	}
	if info.Size() < o.offset {
		o.offset = 0 // a shell's >/dev/stderr truncates
	}
	o.offset = max(o.offset, info.Size()-rundir.KeptOutput) // of a flood, only the end is relayed
	fresh := make([]byte, info.Size()-o.offset)
	n, _ := o.file.ReadAt(fresh, o.offset)
	o.offset += int64(n)
	_ = rundir.Discard(o.file, o.offset) // not every file system can

	text := append(o.rest, fresh[:n]...)
	for {
		end := bytes.IndexByte(text[:min(len(text), maxLineBytes)], '\n') + 1
		if end == 0 && len(text) < maxLineBytes {
			break
		} else if end == 0 {
			end = maxLineBytes
		}
		o.emit(text[:end])
		text = text[end:]
	}
	o.rest = bytes.Clone(text)
}

// emit logs a line, with nothing in it that a terminal would act on.
func (o *output) emit(raw []byte) {
	line := strings.TrimSpace(strings.Map(func(c rune) rune {
		if unicode.IsGraphic(c) {
			return c
		}
		return ' '
	}, string(raw)))
	if line == "" {
		return
	}
	o.mu.Lock()
	o.last = append(o.last[max(0, len(o.last)-keptLines+1):], line)
	o.mu.Unlock()
	o.log.Info("[" + o.process + "] " + line)
}

// lastLines returns the last lines relayed, as one.
func (o *output) lastLines() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return strings.Join(o.last, " | ")
}

package content

import (
	"cmp"
	"log/slog"
	"time"

	"github.com/transom/transom/errcode"
)

// HostOptions configure a [Host]. The zero value suits most.
type HostOptions struct {
	Dir      string // the runtime directory; "" for $TRANSOM_DIR or the user's own
	SpoolDir string // where idle cursors' rows go; "" for $TMPDIR or /var/tmp
	Limits   Limits
	Logger   *slog.Logger // nil for silence

	// IdleTime, if set, shuts the host down once it has had no call and no
	// stable reference for that long. Observers do not keep it running.
	IdleTime time.Duration

	// Private publishes to this process only, with no socket.
	Private bool
}

// Limits bound what one user or app can make a host hold, however many
// connections it opens. Past one, a call fails with errcode.Limit and the field's name.
// Zero means the default.
type Limits struct {
	Connections  int // 4096
	Calls        int // in flight: 4096
	Handles      int // references to objects: 65536
	MessageBytes int // in one call, such as a batch: 256 MiB
	Nesting      int // of values within values, and calls within calls: 32
	Cursors      int // open, with rows left to fetch: 4096
	Observers    int // 4096
	WindowBytes  int // 1 GiB; past it, rows travel more slowly through the socket
	SpoolBytes   int // 1 GiB

	CursorIdle   time.Duration // until an unused cursor's rows are spooled and its snapshot let go: 10 s
	CursorExpiry time.Duration // until one whose rows could not be spooled expires: 5 min
	TxTime       time.Duration // that a client's transaction may hold the write lock: 10 s; without it, CursorExpiry
}

func (l Limits) check() error {
	if min(l.Connections, l.Calls, l.Handles, l.MessageBytes, l.Nesting, l.Cursors, l.Observers, l.WindowBytes, l.SpoolBytes) < 0 ||
		min(l.CursorIdle, l.CursorExpiry, l.TxTime) < 0 {
		return errcode.Invalid.Errorf("a limit cannot be negative")
	}
	return nil
}

func (l Limits) withDefaults() Limits {
	l.Nesting = cmp.Or(l.Nesting, 32)
	l.Cursors = cmp.Or(l.Cursors, 4096)
	l.Observers = cmp.Or(l.Observers, 4096)
	l.WindowBytes = cmp.Or(l.WindowBytes, 1<<30)
	l.SpoolBytes = cmp.Or(l.SpoolBytes, 1<<30)
	l.CursorIdle = cmp.Or(l.CursorIdle, 10*time.Second)
	l.CursorExpiry = cmp.Or(l.CursorExpiry, 5*time.Minute)
	l.TxTime = cmp.Or(l.TxTime, 10*time.Second)
	return l
}

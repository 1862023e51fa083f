package main

import (
	"context"
	"log/slog"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/transom/transom/gocore/content"
)

const retryTime = 500 * time.Millisecond

var flagsOf = map[string]content.Flags{
	"INSERT": content.Inserted, "UPDATE": content.Updated, "DELETE": content.Deleted, "TRUNCATE": content.Deleted,
}

// A listener passes the notices of the triggers in schema.sql on to this
// host's observers. This host's own writes come the same way.
type listener struct {
	config   *pgx.ConnConfig
	notifier *content.Notifier
	stop     context.CancelFunc
	done     chan struct{}
}

// listen returns once no later commit can be missed.
func listen(ctx context.Context, config *pgx.ConnConfig, n *content.Notifier) (*listener, error) {
	l := &listener{config: config, notifier: n, done: make(chan struct{})}
	conn, err := l.connect(ctx)
	if err != nil {
		return nil, err
	}
	ctx, l.stop = context.WithCancel(context.Background())
	go func() {
		defer close(l.done)
		for ; conn != nil; conn = l.reconnect(ctx) {
			l.relay(ctx, conn)
		}
	}()
	return l, nil
}

func (l *listener) close() {
	l.stop()
	<-l.done
}

func (l *listener) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, l.config)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, "LISTEN articles"); err != nil {
		conn.Close(ctx)
		return nil, err
	}
	return conn, nil
}

// relay runs until the connection fails or ctx ends.
func (l *listener) relay(ctx context.Context, conn *pgx.Conn) {
	defer conn.Close(ctx)
	for {
		notice, err := conn.WaitForNotification(ctx)
		if err != nil {
			if ctx.Err() == nil {
				slog.Warn("lost the connection that listens for changes", "error", err)
			}
			return
		}
		operation, id, _ := strings.Cut(notice.Payload, " ")
		l.announce(ctx, flagsOf[operation], id)
	}
}

// reconnect gives nil only when ctx ends.
func (l *listener) reconnect(ctx context.Context) *pgx.Conn {
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-time.After(retryTime):
		}
		if conn, err := l.connect(ctx); err == nil {
			l.announce(ctx, 0, "") // anything may have changed meanwhile
			return conn
		}
	}
}

// announce tells of one article, or of them all if id is "".
func (l *listener) announce(ctx context.Context, flags content.Flags, id string) {
	for _, authority := range l.notifier.Authorities() {
		uri := content.NewURI(authority, "item")
		if id != "" {
			uri = uri.Append(id)
		}
		l.notifier.Notify(ctx, flags, uri)
	}
}

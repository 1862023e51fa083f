package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/transom/transom/gocore/content"
)

// counter is the one row whose changes are announced.
var counter = table{narrow, 1}

// notices times from the start of a call until a second connection has heard of
// it. Each notice must name the row, and that key is the checksum.
func notices(d dataset) []workload {
	entries := func(write bool) []entry {
		return []entry{
			{name: transomView.name, open: func(l *lab) (*runner, error) { return transomNotices(l, write) }},
			{name: postgresPgx.name, open: func(l *lab) (*runner, error) { return pgxNotices(l, write) }},
		}
	}
	return []workload{
		{name: "notify", title: "From a durable update to its observer", ops: d.scaled(50), per: "change", entries: entries(true)},
		{name: "notify-only", title: "From a notice with no write to its observer", ops: d.scaled(200), per: "notice", entries: entries(false)},
	}
}

// noticePass gives each send a new number, since SQLite need not write a value that is unchanged.
func noticePass(send func(n int64) error, hear func() (key int64, err error)) func(batch) (tally, error) {
	var n int64
	return func(b batch) (tally, error) {
		return b.each(func(_ int, t *tally) error {
			n++
			if err := send(n); err != nil {
				return err
			}
			key, err := hear()
			t.number(uint64(key))
			t.endRow()
			return err
		})
	}
}

func transomNotices(l *lab, write bool) (*runner, error) {
	provider, writer, err := l.scratchProvider(counter)
	if err != nil {
		return nil, err
	}
	listener, err := l.resolver(provider)
	if err != nil {
		return nil, err
	}
	observer, err := listener.Observe(background, counter.uri(), content.ObserveOptions{Descendants: true})
	if err != nil {
		return nil, err
	}
	row := counter.uri() + "/1"
	send := func(n int64) error {
		if !write {
			return writer.Notify(background, content.Updated, row)
		}
		_, err := writer.Update(background, row, content.Values{"n": n}, content.Where{})
		return err
	}
	return &runner{close: observer.Close, pids: []int{provider.pid}, pass: noticePass(send, func() (int64, error) {
		change, err := observer.Next(background)
		if err != nil {
			return 0, err
		}
		if len(change.URIs) != 1 {
			return 0, fmt.Errorf("a change names %v, not one row", change.URIs)
		}
		return change.URIs[0].ID()
	})}, nil
}

func pgxNotices(l *lab, write bool) (*runner, error) {
	server, err := postgresTable(l, counter)
	if err != nil {
		return nil, err
	}
	writer, err := connectPostgres(server.address)
	if err != nil {
		return nil, err
	}
	listener, err := connectPostgres(server.address)
	if err != nil {
		return nil, errors.Join(err, writer.Close(background))
	}
	r := postgresRunner(writer, listener)
	if _, err := listener.Exec(background, "LISTEN changes"); err != nil {
		return nil, errors.Join(err, r.close())
	}
	update := "UPDATE " + counter.id() + " SET n = $1 WHERE _id = 1 RETURNING pg_notify('changes', _id::text)"
	r.pass = noticePass(func(n int64) (err error) {
		if write {
			_, err = writer.Exec(background, update, n)
		} else {
			_, err = writer.Exec(background, "NOTIFY changes, '1'")
		}
		return err
	}, func() (int64, error) {
		notice, err := listener.WaitForNotification(background)
		if err != nil {
			return 0, err
		}
		return strconv.ParseInt(notice.Payload, 10, 64)
	})
	return r, nil
}

// Postgres serves content://articles/item and content://articles/item/ID from
// PostgreSQL 14 or later, so the client in examples/articles works on it
// unchanged. Run one on each machine: all share the data, and observers hear
// of a write through any of them. It creates its table if need be.
//
// Usage:
//
//	postgres 'host=/run/postgresql dbname=articles'
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/transom/transom/gocore/content"
)

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal(err)
	}
}

func run(args []string) error {
	if len(args) != 1 {
		return errors.New("usage: postgres CONNECTION-STRING")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	p, err := open(args[0])
	if err != nil {
		return err
	}
	return content.Serve(ctx, "articles", p)
}

// Provider is a hand-written provider over a SQLite file, which it creates if
// need be. It serves until it is interrupted:
//
//	content://articles/item     all the articles
//	content://articles/item/7   the one whose id is 7
//	content://articles/pos/0    the first in order of id, to read only
//
// Usage:
//
//	provider FILE
package main

import (
	"context"
	"log"
	"os"
	"os/signal"
	"syscall"

	"github.com/transom/transom/gocore/content"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: provider FILE")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()

	p, err := open(ctx, os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	if err := content.Serve(ctx, "articles", p); err != nil {
		log.Fatal(err)
	}
}

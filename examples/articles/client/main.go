// Client adds an article to content://articles, hears of it, and reads the
// articles back. It needs neither cgo nor SQLite.
//
// Usage:
//
//	client TITLE
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

const items = "content://articles/item"

type article struct {
	ID    int64
	Title string
}

func main() {
	log.SetFlags(0)
	if len(os.Args) != 2 {
		log.Fatal("usage: client TITLE")
	}
	r, err := content.NewResolver()
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()

	ctx := context.Background()
	if err := add(ctx, r, os.Args[1]); err != nil {
		log.Fatal(err)
	}
	if err := list(ctx, r); err != nil {
		log.Fatal(err)
	}
}

func add(ctx context.Context, r *content.Resolver, title string) error {
	observer, err := r.Observe(ctx, items, content.ObserveOptions{Descendants: true})
	if err != nil {
		return err
	}
	defer observer.Close()

	item, err := r.Insert(ctx, items, content.Values{"title": title})
	if err != nil {
		return err
	}
	fmt.Println("added", item)

	change, err := observer.Next(ctx)
	if err != nil {
		return err
	}
	fmt.Println("heard of", change.URIs)
	return nil
}

func list(ctx context.Context, r *content.Resolver) error {
	c, err := r.Query(ctx, items, content.Query{Projection: []string{"_id", "title"}, SortOrder: "title"})
	if err != nil {
		return err
	}
	defer c.Close()
	for a, err := range cursor.All[article](c) {
		if err != nil {
			return err
		}
		fmt.Printf("%d %q\n", a.ID, a.Title)
	}
	return nil
}

// Notes is the client in the manual's first pages. It reads, writes and
// follows the notes.db that schema.sql makes, once `transom serve` serves it.
package main

import (
	"context"
	"fmt"
	"log"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

func main() {
	r, err := content.NewResolver()
	if err != nil {
		log.Fatal(err)
	}
	defer r.Close()

	for _, step := range []func(context.Context, *content.Resolver) error{list, add, follow} {
		if err := step(context.Background(), r); err != nil {
			log.Fatal(err)
		}
	}
}

func list(ctx context.Context, r *content.Resolver) error {
	c, err := r.Query(ctx, "content://notes/notes", content.Query{
		Projection: []string{"_id", "title"},
		Selection:  "done = ?",
		Args:       []any{false},
	})
	if err != nil {
		return err
	}
	defer c.Close()
	for c.Next() {
		fmt.Println(c.Int64(0), c.Text(1))
	}
	return c.Err()
}

func add(ctx context.Context, r *content.Resolver) error {
	results, err := r.Apply(ctx,
		content.Op{Kind: content.OpUpdate, URI: "content://notes/notes/1", Values: content.Values{"done": true}, Expect: new(1)},
		content.Op{Kind: content.OpInsert, URI: "content://notes/notes", Values: content.Values{"title": "Eggs", "done": false}},
	)
	if err != nil {
		return err
	}
	fmt.Println("added", results[1].URI)
	return nil
}

func follow(ctx context.Context, r *content.Resolver) error {
	type note struct{ Title string }
	open := content.Query{Projection: []string{"title"}, Selection: "NOT done"}
	for c, err := range r.Live(ctx, "content://notes/notes", open) {
		if err != nil {
			return err
		}
		var notes []note
		for n, err := range cursor.All[note](c) {
			if err != nil {
				return err
			}
			notes = append(notes, n)
		}
		if fmt.Println("to do:", notes); len(notes) == 0 {
			break
		}
	}
	return nil
}

// Command client inserts a row and sums a column, using only the client's packages.
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/transom/transom/gocore/content"
)

func main() {
	ctx := context.Background()
	r, err := content.NewResolver(content.WithDir(os.Args[1]))
	if err != nil {
		log.Fatal(err)
	}
	if _, err := r.Insert(ctx, os.Args[2], content.Values{"text": "from a client"}); err != nil {
		log.Fatal(err)
	}
	c, err := r.Query(ctx, os.Args[2], content.Query{})
	if err != nil {
		log.Fatal(err)
	}
	var sum int64
	for c.Next() {
		sum += c.Int64(0)
	}
	fmt.Println(sum, c.Err())
}

package broker_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
)

// A broker offers what its manifests declare, and starts nothing until a
// client makes a call.
func ExampleServe() {
	check := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "broker")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	manifest := "authority = 'notes'\ndatabase = 'notes.db'\n"
	check(os.WriteFile(filepath.Join(dir, "notes.toml"), []byte(manifest), 0o600))

	var serving sync.WaitGroup
	defer serving.Wait()
	ctx, stop := context.WithTimeout(context.Background(), time.Minute)
	defer stop()
	serving.Go(func() { check(broker.Serve(ctx, broker.Options{Manifests: dir, Dir: dir})) })

	r, err := content.NewResolver(content.WithDir(dir))
	check(err)
	defer r.Close()
	var listings []content.Listing
	for len(listings) == 0 { // until the broker listens
		time.Sleep(10 * time.Millisecond)
		check(ctx.Err())
		listings, err = r.List(ctx)
		check(err)
	}
	l := listings[0]
	fmt.Println(l.Authority, "declared:", l.Declared, "running:", l.Running)
	// Output: notes declared: true running: false
}

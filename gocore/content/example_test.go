package content_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"sync"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// guestBook is a provider that keeps names in memory.
type guestBook struct {
	notifier *content.Notifier
	mu       sync.Mutex
	names    []string
}

func (g *guestBook) Create(_ context.Context, n *content.Notifier) error {
	g.notifier = n
	return nil
}

func (g *guestBook) Query(context.Context, content.URI, content.Query) (cursor.Source, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	rows := cursor.NewMatrix("_id", "name")
	for id, name := range g.names {
		if err := rows.Add(id, name); err != nil {
			return nil, err
		}
	}
	return rows, nil
}

func (g *guestBook) Insert(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	row := uri.WithID(int64(len(g.names)))
	g.names = append(g.names, fmt.Sprint(values["name"]))
	g.notifier.Notify(ctx, content.Inserted, row)
	return row, nil
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// serveGuestBook publishes one in a directory of its own. A provider's own
// program would just call content.Serve.
func serveGuestBook() (r *content.Resolver, stop func()) {
	dir, err := os.MkdirTemp("", "guests")
	check(err)
	host, err := content.NewHost(content.HostOptions{Dir: dir})
	check(err)
	check(host.Publish(context.Background(), content.Publication{Authorities: []string{"guests"}, Provider: new(guestBook)}))
	r, err = content.NewResolver(content.WithDir(dir))
	check(err)
	return r, func() {
		r.Close()
		host.Close()
		check(os.RemoveAll(dir))
	}
}

func Example() {
	ctx := context.Background()
	r, stop := serveGuestBook()
	defer stop()

	row, err := r.Insert(ctx, "content://guests/book", content.Values{"name": "a traveller"})
	check(err)
	fmt.Println(row)

	c, err := r.Query(ctx, "content://guests/book", content.Query{Projection: []string{"name"}})
	check(err)
	defer c.Close()
	for c.Next() {
		fmt.Println(c.Text(0))
	}
	check(c.Err())
	// Output:
	// content://guests/book/0
	// a traveller
}

func ExampleResolver_Live() {
	ctx := context.Background()
	r, stop := serveGuestBook()
	defer stop()

	for c, err := range r.Live(ctx, "content://guests/book", content.Query{}) {
		check(err)
		n, err := c.Count()
		check(err)
		fmt.Println(n, "signed")
		if n == 2 {
			break
		}
		_, err = r.Insert(ctx, "content://guests/book", content.Values{"name": "another"})
		check(err)
	}
	// Output:
	// 0 signed
	// 1 signed
	// 2 signed
}

package sqlite_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/gocore/sqlite"
)

func ExampleNewProvider() {
	ctx := context.Background()
	db, err := sqlite.Open(ctx, "notes.db", sqlite.Options{})
	if err != nil {
		log.Fatal(err)
	}
	log.Fatal(content.Serve(ctx, "notes", sqlite.NewProvider(db, sqlite.ProviderOptions{})))
}

func ExampleBuilder() {
	ctx, uri := context.Background(), content.NewURI("notes", "open")
	db, remove := sampleNotes(ctx)
	defer remove()

	notes := sqlite.Builder{
		DB:        db,
		Table:     "notes",
		Columns:   []string{"_id", "title", "length(body) AS size"},
		SortOrder: "title",
	}
	open := notes.Where("done = ?", false)
	rows, err := open.Select(ctx, uri, content.Query{Projection: []string{"title"}, Selection: "size > 3"})
	if err != nil {
		log.Fatal(err)
	}
	c := cursor.New(ctx, rows)
	defer c.Close()
	for c.Next() {
		fmt.Println(c.Text(0))
	}

	_, err = open.Select(ctx, uri, content.Query{Selection: "body LIKE '%chain%'"})
	fmt.Println(err)
	// Output:
	// Bike
	// Milk
	// no column "body" in "notes"
}

func sampleNotes(ctx context.Context) (db *sqlite.DB, remove func()) {
	check := func(_ any, err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "notes")
	check(dir, err)
	path := filepath.Join(dir, "notes.db")
	db, err = sqlite.Open(ctx, path, sqlite.Options{Create: true})
	check(db, err)
	check(db.Exec(ctx, "CREATE TABLE notes(_id INTEGER PRIMARY KEY, title, body, done)"))
	check(db.Exec(ctx, "INSERT INTO notes VALUES (1, 'Milk', 'two litres', 0), (2, 'Rent', 'by Friday', 1), (3, 'Bike', 'mend the chain', 0)"))
	return db, func() {
		db.Close()
		check(dir, os.RemoveAll(dir))
	}
}

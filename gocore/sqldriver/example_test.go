package sqldriver_test

import (
	"database/sql"
	"fmt"
	"log"
	"os"
)

func Example() {
	dir, err := os.MkdirTemp("", "shop")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	host, err := publishShop(dir, 0) // usually another program, such as "transom serve shop.db"
	if err != nil {
		log.Fatal(err)
	}
	defer host.Close()

	db, err := sql.Open("transom", "content://shop?dir="+dir)
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	var books int
	err = db.QueryRow(`SELECT count(*) FROM book JOIN author a ON a.id = author WHERE name = ?`, "Austen").Scan(&books)
	fmt.Println(books, err)
	// Output: 2 <nil>
}

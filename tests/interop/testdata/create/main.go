// Command create runs SQL in a new database, so that the tests need no cgo.
package main

import (
	"database/sql"
	"log"
	"os"

	_ "github.com/mattn/go-sqlite3"
)

func main() {
	db, err := sql.Open("sqlite3", os.Args[1]+"?_synchronous=OFF")
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	if _, err := db.Exec(os.Args[2]); err != nil {
		log.Fatal(err)
	}
}

//go:build cgo

package cwindow_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/transom/transom/cwindow"
)

func Example() {
	w, err := cwindow.New("scores", 2<<20, cwindow.Chunked)
	if err != nil {
		log.Fatal(err)
	}
	defer w.Close()
	err = errors.Join(w.SetNumColumns(2), w.AllocRow(), w.PutText(0, 0, "red"), w.PutInt64(0, 1, 7))
	if err != nil {
		log.Fatal(err)
	}

	exported, err := w.Export() // send its fields and its File to another process
	if err != nil {
		log.Fatal(err)
	}
	defer exported.Close()

	theirs, err := cwindow.Adopt(exported) // there: check it, and map it read-only
	if err != nil {
		log.Fatal(err)
	}
	defer theirs.Close()
	fmt.Println(theirs.Int64(0, 1))
	// Output: 7 <nil>
}

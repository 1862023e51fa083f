// Command reader prints the first cell of the window on descriptor 3, and
// then tries to make a window.
package main

import (
	"encoding/json"
	"fmt"
	"log"
	"os"

	"github.com/transom/transom/cwindow"
)

func main() {
	var e cwindow.Exported
	if err := json.Unmarshal([]byte(os.Args[1]), &e); err != nil {
		log.Fatal(err)
	}
	e.File = os.NewFile(3, "window")
	w, err := cwindow.Adopt(e)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(w.Text(0, 0))
	_, err = cwindow.New("new", 4096, cwindow.Chunked)
	fmt.Println(err)
}

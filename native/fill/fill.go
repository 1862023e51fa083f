// Package fill compiles the C that sees SQLite: the loop that steps a
// statement into a window, its inverse that binds rows from one, and the hooks
// of a connection. It exports no Go names: importers call its C symbols from
// their own cgo files.
//
// The only SQLite is the one in mattn/go-sqlite3, reached through the
// prototypes in sqlite_api.h. The go command's trial link of this package alone
// therefore fails, which only makes it use the system's linker for the program.
// Do not silence that with a linker flag: the flag would reach the user's own
// link, and hide their missing symbols too.
package fill

/*
#cgo CFLAGS: -std=gnu99 -Wall
*/
import "C"

import (
	"embed"

	_ "github.com/mattn/go-sqlite3"             // SQLite itself
	_ "github.com/transom/transom/native" // so that an edit to window.h rebuilds this package
)

// Embedded so that an edit rebuilds the importers, which include them.
//
//go:embed *.h
var _ embed.FS

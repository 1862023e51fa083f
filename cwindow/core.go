package cwindow

import (
	"os"

	"github.com/transom/transom/internal/page"
)

// A core is a window that can be written. Only the C core makes them. Its
// caller does the locking.
type core interface {
	page() page.Page
	freeSpace() int
	shared() bool
	image() []byte
	share(name string) (*os.File, error)

	clear() error
	setColumns(n int) error
	allocRow() error
	freeLastRow() error
	put(row, col int, v page.Value) error

	release()
}

// Package native compiles the C window into Go programs. It exports no Go
// names: importers call its C symbols from their own cgo files.
//
// Go's build cache sees only the C files in a package's own folder. Embedding
// the headers makes an edit to one rebuild this package and its importers.
package native

import "embed"

//go:embed *.h
var _ embed.FS

// Package native compiles the C window into Go programs. It exports no Go
// names: importers call its C symbols from their own cgo files.
package native

import "embed"

// Go's build cache sees only the C files in a package's own folder. Embedding
// the headers makes an edit to any of them rebuild this package and its
// importers.
//
//go:embed *.h include/*.h
var _ embed.FS

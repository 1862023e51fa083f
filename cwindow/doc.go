// Package cwindow owns the shared memory that programs handle themselves: a
// [Window] of rows, which is Android's CursorWindow byte for byte, and a
// [Region] of plain bytes, which is its MemoryFile.
//
// A program that only queries needs neither, as a cursor looks after its own
// windows. It can still have one from [FromCursor], and serve one through
// [Window.Source].
//
// Windows are written by the C core and read straight from the mapping. Without
// cgo, everything works but [New].
//
// Each handle is one reference with one owner. Clone makes another. Closing a
// handle twice is harmless, and using it afterwards gives [errcode.Closed]. A
// handle that is dropped without Close is reported to [log/slog]'s default
// logger and is not freed, since a view of its memory may still be in use.
package cwindow

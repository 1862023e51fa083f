package native

// #cgo CFLAGS: -std=c99 -D_GNU_SOURCE
import "C"

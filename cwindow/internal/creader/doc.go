// Package creader lets tests, which cannot use cgo, call the C reader and
// compare it with the Go one.
package creader

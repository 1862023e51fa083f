//go:build !cgo

package cwindow

import "github.com/transom/transom/errcode"

func newCore(string, int, Layout) (core, error) {
	return nil, errcode.Unsupported.Errorf("making a window needs cgo, and this program was built without it")
}

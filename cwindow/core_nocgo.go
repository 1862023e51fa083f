//go:build !cgo

package cwindow

import (
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/window"
)

func newCore(string, int, Layout) (window.Core, error) {
	return nil, errcode.Unsupported.Errorf("making a window needs cgo, and this program was built without it")
}

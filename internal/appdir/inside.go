package appdir

import (
	"os"
	"path/filepath"
)

// Inside reports whether path is the directory dir or lies below it, once
// symbolic links are followed. The path need not exist; an empty one is nowhere.
func Inside(dir, path string) bool {
	if dir == "" || path == "" {
		return false
	}
	dir, path = realPath(dir), realPath(path)
	top, _ := os.Stat(dir) // a mount can give it a second name
	for ; path != dir; path = filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(top, info) {
			return true
		}
		if path == filepath.Dir(path) {
			return false
		}
	}
	return true
}

// realPath follows the links in as much of path as exists.
func realPath(path string) string {
	if wd, err := os.Getwd(); err == nil && !filepath.IsAbs(path) {
		path = wd + "/" + path // Join would undo a ".." that comes after a link
	}
	if target, err := filepath.EvalSymlinks(path); err == nil {
		return target
	}
	if path = filepath.Clean(path); path == filepath.Dir(path) {
		return path
	}
	return filepath.Join(realPath(filepath.Dir(path)), filepath.Base(path))
}

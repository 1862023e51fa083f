// Package appdir owns where apps' folders may lie, and makes them. Whoever can
// reach an app's folder is that app, and may be able to write there.
package appdir

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// Check refuses apps, which maps names to folders, if a name is
// malformed or a folder holds another app's folder or one of the private paths.
// None of them need exist.
func Check(apps map[string]string, private ...string) error {
	names, holders := slices.Sorted(maps.Keys(apps)), map[folderID]string{}
	for _, name := range names {
		if err := principal.CheckApp(name); err != nil {
			return err
		}
		if apps[name] == "" {
			return errcode.Invalid.Errorf("the app %q has no folder", name)
		}
		holders[folderIDOf(realPath(apps[name]))] = name
	}
	for _, name := range names {
		if other := holderOf(holders, apps[name], name); other != "" {
			return errcode.Invalid.Errorf("the folder of the app %q, %s, is or lies in that of the app %q; give each app a folder of its own", name, apps[name], other)
		}
	}
	for _, path := range private {
		if app := holderOf(holders, path, ""); app != "" {
			return errcode.Invalid.Errorf("the folder of the app %q, %s, would give it %s; give the app a folder of its own", app, apps[app], path)
		}
	}
	return nil
}

// A folderID is a folder's inode, since a mount can give it a second path. One
// that does not exist yet has only its path.
type folderID struct {
	device, inode uint64
	path          string
}

func folderIDOf(path string) folderID {
	var st syscall.Stat_t
	if syscall.Stat(path, &st) != nil {
		return folderID{path: path}
	}
	return folderID{device: st.Dev, inode: st.Ino}
}

// Same reports whether two paths lead to one folder.
func Same(a, b string) bool { return a == b || folderIDOf(realPath(a)) == folderIDOf(realPath(b)) }

// holderOf returns an app, other than except, whose folder holds path. A link on
// the way to path counts too, since the app could point it elsewhere.
func holderOf(holders map[folderID]string, path, except string) string {
	if path == "" || len(holders) == 0 {
		return ""
	}
	for _, at := range []string{realPath(path), absolute(path)} {
		for below := ""; at != below; below, at = at, filepath.Dir(at) {
			if app := holders[folderIDOf(at)]; app != "" && app != except {
				return app
			}
		}
	}
	return ""
}

// MakeAll checks apps as [Check] does, and makes the folders that
// are missing for this user. It returns apps with absolute paths.
func MakeAll(apps map[string]string, private ...string) (map[string]string, error) {
	if err := Check(apps, private...); err != nil {
		return nil, err
	}
	made := map[string]string{}
	for name, dir := range apps {
		made[name] = absolute(dir)
		if err := Make(made[name], -1); err != nil {
			return nil, fmt.Errorf("the app %q: %w", name, err)
		}
	}
	return made, nil
}

// Make makes a folder for the user uid, or for this user if that is -1,
// unless it exists. It is closed to other users, since whoever enters it can be the app.
func Make(dir string, uid int) error {
	err := os.MkdirAll(filepath.Dir(dir), 0o755)
	if err == nil {
		err = os.Mkdir(dir, 0o700)
	}
	if err == nil {
		err = os.Lchown(dir, uid, -1)
	}
	if errors.Is(err, fs.ErrExist) {
		if info, statErr := os.Stat(dir); statErr == nil && info.IsDir() {
			return nil
		}
		return errcode.Invalid.Errorf("%s is not a folder", dir)
	}
	if err != nil {
		return fmt.Errorf("cannot make its folder: %w", err)
	}
	return nil
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

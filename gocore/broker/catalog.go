package broker

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/transom/transom/gocore/internal/rundir"
	"github.com/transom/transom/internal/appdir"
)

const (
	// editPause lets an editor finish saving before the manifests are read.
	editPause = 50 * time.Millisecond

	// retryBroken is how soon a request rereads a broken manifest that has not
	// changed. The fault may lie elsewhere, such as in a missing user.
	retryBroken = 250 * time.Millisecond
)

// A catalog is the sound manifests of one moment. It is never modified.
type catalog struct {
	byAuthority map[string]*manifest
	byProcess   map[string][]*manifest // in init order
	byPath      map[string]*manifest
	byApp       map[string]*manifest // the first to name each app; all give it the same folder
}

// add takes in a manifest, unless it conflicts with one that is there.
func (c catalog) add(m *manifest) error {
	for _, authority := range m.Authorities {
		if other := c.byAuthority[authority]; other != nil {
			return m.authorityErrorf("the authority %q is already declared in %s", authority, other.path)
		}
	}
	members := c.byProcess[m.process]
	if len(members) > 0 && (!slices.Equal(members[0].command, m.command) || members[0].user.uid != m.user.uid) {
		return m.errorf("process", "the process %q has another command or user in %s", m.process, members[0].path)
	}
	if err := c.addApps(m); err != nil {
		return err
	}
	for _, authority := range m.Authorities {
		c.byAuthority[authority] = m
	}
	members = append(members, m)
	slices.SortStableFunc(members, func(a, b *manifest) int { return cmp.Compare(b.initOrder, a.initOrder) })
	c.byProcess[m.process], c.byPath[m.path] = members, m
	return nil
}

// addApps keeps each app to one folder, and each folder to one app.
func (c catalog) addApps(m *manifest) error {
	added := map[string]string{}
	for name, dir := range m.Apps {
		if first := c.byApp[name]; first == nil {
			added[name] = dir
		} else if !appdir.Same(first.Apps[name], dir) {
			return m.errorf("apps", "the app %q has the folder %s in %s", name, first.Apps[name], first.path)
		}
	}
	if len(added) == 0 {
		return nil
	}
	all := c.appFolders()
	maps.Copy(all, added)
	if err := appdir.Check(all); err != nil {
		return m.errorf("apps", "%w", err)
	}
	for name := range added {
		c.byApp[name] = m
	}
	return nil
}

func (c catalog) appFolders() map[string]string {
	folders := map[string]string{}
	for name, m := range c.byApp {
		folders[name] = m.Apps[name]
	}
	return folders
}

// A shelf is the directory of manifests. It is safe for concurrent use.
type shelf struct {
	dir        string
	runtimeDir string
	log        *slog.Logger
	reloaded   func(catalog) // called, with mu held, when a file has changed

	mu       sync.Mutex // guards the fields below, and is held while files are read
	files    map[string]manifestRead
	catalog  catalog
	reported map[string]bool // complaints that still stand
}

// A manifestRead is the outcome of reading one file.
type manifestRead struct {
	manifest      *manifest // nil if it is broken
	err           error
	at            time.Time
	stamp, policy stamp
}

func (r manifestRead) stale(path string) bool {
	if r.stamp != stampOf(path) {
		return true
	}
	if r.err != nil {
		return time.Since(r.at) > retryBroken
	}
	return r.policy != stampOf(r.manifest.policyFile)
}

// current returns the manifests as they are now. Any caller can cause this, so
// only files that have changed are parsed, unless all is set.
func (s *shelf) current(all bool) catalog {
	s.mu.Lock()
	defer s.mu.Unlock()
	paths, err := s.list()
	changed := all || len(paths) != len(s.files)
	files := map[string]manifestRead{}
	for _, path := range paths {
		read, known := s.files[path]
		if all || !known || read.stale(path) {
			read, changed = manifestRead{at: time.Now(), stamp: stampOf(path)}, true
			if read.manifest, read.err = loadManifest(path); read.err == nil {
				read.policy = stampOf(read.manifest.policyFile)
			}
		}
		files[path] = read
	}
	if s.files = files; changed {
		s.rebuildLocked(paths, err)
	}
	return s.catalog
}

// peekAppFolders reads the apps' folders without reporting anything, for a
// broker that does not yet know whether it may run.
func (s *shelf) peekAppFolders() []string {
	quiet := &shelf{dir: s.dir, runtimeDir: s.runtimeDir, log: orSilence(nil), reloaded: func(catalog) {}}
	return slices.Collect(maps.Values(quiet.current(true).appFolders()))
}

// list returns the manifests' paths in order, leaving out editors' hidden files.
func (s *shelf) list() (paths []string, err error) {
	entries, err := os.ReadDir(s.dir)
	for _, entry := range entries {
		if name := entry.Name(); strings.EqualFold(filepath.Ext(name), ".toml") && name[0] != '.' {
			paths = append(paths, filepath.Join(s.dir, name))
		}
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read the manifests: %w", err)
	}
	return paths, nil
}

func (s *shelf) rebuildLocked(paths []string, listErr error) {
	s.catalog = catalog{map[string]*manifest{}, map[string][]*manifest{}, map[string]*manifest{}, map[string]*manifest{}}
	standing := map[string]bool{}
	complain := func(err error) {
		if err == nil {
			return
		}
		if standing[err.Error()] = true; !s.reported[err.Error()] {
			s.log.Error(err.Error())
		}
	}
	complain(listErr)
	var sound []*manifest
	for _, path := range paths {
		if m := s.files[path].manifest; m != nil {
			sound = append(sound, m)
		}
	}
	for _, path := range paths {
		if read := s.files[path]; read.err != nil {
			complain(read.err)
		} else if err := cmp.Or(read.manifest.checkExposure(sound...), read.manifest.checkAppExposure(s.runtimeDir, sound...)); err != nil {
			complain(err)
		} else {
			complain(s.catalog.add(read.manifest))
		}
	}
	s.reported = standing
	s.reloaded(s.catalog)
}

// follow rereads the manifests whenever they are edited, until ctx ends, so
// that mistakes are reported and changes act without waiting for a request.
func (s *shelf) follow(ctx context.Context) {
	w := rundir.NewWatcher()
	defer w.Close()
	for {
		w.Add(s.dir)
		for _, m := range s.current(false).byPath {
			if m.policyFile != "" {
				w.Add(filepath.Dir(m.policyFile))
			}
		}
		if w.Wait(ctx) != nil || !pause(ctx, editPause) {
			return
		}
		s.current(true)
	}
}

// pause sleeps, and reports false if ctx ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}

package main

import (
	"errors"
	"os"
	"path/filepath"
	"runtime/pprof"
	"slices"
)

// A lab is the folders and servers of one run.
type lab struct {
	options
	dir      string // removed at the end
	started  map[string]endpoint
	nextOp   map[int]int // by server's pid: the first operation that it has not been asked
	closers  []func() error
	versions []string // of the programs that were found installed
}

// An endpoint is where a contender's client finds its data.
type endpoint struct {
	address string
	pid     int // of the server, or 0
}

// An unavailable error says why a contender is left out of a run that goes on.
type unavailable string

func (u unavailable) Error() string { return string(u) }

func newLab(o options) (*lab, error) {
	if err := os.MkdirAll(o.cache, 0o755); err != nil {
		return nil, err
	}
	l := &lab{options: o, started: map[string]endpoint{}, nextOp: map[int]int{}}
	stop, err := startProfile(l.profileFile("client"))
	if err != nil {
		return nil, err
	}
	l.atClose(stop)
	if l.dir, err = l.tempDir(); err != nil {
		return nil, errors.Join(err, l.close())
	}
	return l, nil
}

func (l *lab) tempDir() (string, error) {
	dir, err := os.MkdirTemp("", "transom-bench")
	if err == nil {
		l.atClose(func() error { return os.RemoveAll(dir) })
	}
	return dir, err
}

func (l *lab) atClose(f func() error) { l.closers = append(l.closers, f) }

func (l *lab) close() (err error) {
	for _, f := range slices.Backward(l.closers) {
		err = errors.Join(err, f())
	}
	return err
}

// once starts or builds something the first time that it is wanted.
func (l *lab) once(key string, start func() (endpoint, error)) (endpoint, error) {
	if e, ok := l.started[key]; ok {
		return e, nil
	}
	e, err := start()
	if err == nil {
		l.started[key] = e
	}
	return e, err
}

// startServer runs a role that answers at address until the run ends.
func (l *lab) startServer(p placement, address, role string, args ...string) (endpoint, error) {
	c, err := startRole(p, role, args...)
	if err != nil {
		return endpoint{}, err
	}
	l.atClose(c.stop)
	return endpoint{address, c.pid()}, nil
}

func inProcess(l *lab, t table) (endpoint, error) {
	path, err := l.file(t)
	return endpoint{address: path}, err
}

func (l *lab) profileFile(name string) string {
	if l.profile == "" {
		return ""
	}
	return filepath.Join(l.profile, name+".prof")
}

// startProfile profiles this process into a file, unless the path is empty.
func startProfile(path string) (stop func() error, err error) {
	if path == "" {
		return func() error { return nil }, nil
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		return nil, err
	}
	f, err := os.Create(path)
	if err != nil {
		return nil, err
	}
	if err := pprof.StartCPUProfile(f); err != nil {
		return nil, errors.Join(err, f.Close())
	}
	return func() error { pprof.StopCPUProfile(); return f.Close() }, nil
}

package main

import (
	"fmt"
	"hash/crc32"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
)

const productModule = "github.com/transom/transom"

// transomC is libtransom, linked as a shared library by a program of its own.
func transomC(q query) entry {
	return entry{name: "transom-c", open: func(l *lab) (*runner, error) {
		program, err := l.buildCClient()
		if err != nil {
			return nil, err
		}
		provider, err := sharedProvider(l, q.Table)
		if err != nil {
			return nil, err
		}
		c, err := startChild(placement{}, []string{
			program, provider.address, q.Table.uri(), q.Table.Kinds, string(q.Mode), strconv.Itoa(q.keys()), strconv.Itoa(q.Span),
		})
		if err != nil {
			return nil, err
		}
		return crowd{c}.runner(provider.pid), nil
	}}
}

func (l *lab) buildCClient() (string, error) {
	return l.build("cmake", "client", func(source, out string) [][]string {
		return [][]string{
			{"-S", filepath.Join(source, "bench", "cclient"), "-B", out, "-DCMAKE_BUILD_TYPE=RelWithDebInfo"},
			{"--build", out},
		}
	})
}

func (l *lab) buildCommand() (string, error) {
	return l.build("go", "transom-command", func(source, out string) [][]string {
		return [][]string{{"build", "-C", source, "-o", filepath.Join(out, "transom-command"), "./cmd/transom"}}
	})
}

// build brings a program in the cache up to date with the source, and gives its path.
func (l *lab) build(tool, program string, steps func(source, out string) [][]string) (string, error) {
	e, err := l.once("build-"+program, func() (endpoint, error) {
		if _, err := exec.LookPath(tool); err != nil {
			return endpoint{}, unavailable("needs " + tool)
		}
		dir, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", productModule).Output()
		if err != nil {
			return endpoint{}, unavailable("needs the source; run from bench/")
		}
		source := strings.TrimSpace(string(dir))
		out := filepath.Join(l.cache, fmt.Sprintf("build-%08x", crc32.ChecksumIEEE(dir))) // CMake wants one for each checkout
		for _, args := range steps(source, out) {
			if said, err := exec.Command(tool, args...).CombinedOutput(); err != nil {
				return endpoint{}, fmt.Errorf("%s: %w: %s", tool, err, said)
			}
		}
		return endpoint{address: filepath.Join(out, program)}, nil
	})
	return e.address, err
}

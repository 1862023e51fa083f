// Command bench measures Transom against the other ways to read a database.
//
// It runs every contender on the same data in alternating rounds, checks that
// they agree, and compares the medians with the project's targets. Run it from
// this folder with "go run ."; docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"time"
)

type options struct {
	workloads, contenders patterns
	rounds                int
	sample                time.Duration
	quick, list, prepare  bool
	cache, profile, docs  string
}

func main() {
	playRole()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:], os.Stdout)
	stop()
	if err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func parseOptions(args []string) (o options, err error) {
	f := flag.NewFlagSet("bench", flag.ContinueOnError)
	f.Var(&o.workloads, "workloads", "run only these `names`, with commas between and * for anything")
	f.Var(&o.contenders, "contenders", "run only these `names`, likewise")
	f.IntVar(&o.rounds, "rounds", 0, "samples of each contender (default 5, or 3 where one takes seconds)")
	f.DurationVar(&o.sample, "time", 400*time.Millisecond, "the least time that a sample lasts")
	f.BoolVar(&o.quick, "quick", false, "check that everything runs, on little data; the figures mean nothing")
	f.BoolVar(&o.list, "list", false, "list the workloads and their contenders")
	f.BoolVar(&o.prepare, "prepare", false, "only make the data")
	f.StringVar(&o.cache, "cache", defaultCache(), "the `folder` that keeps the data between runs")
	f.StringVar(&o.profile, "cpuprofile", "", "write CPU profiles of the client and of each provider to this `folder`")
	f.StringVar(&o.docs, "docs", "", "rewrite the figures in this Markdown `file`, and draw the chart beside it")
	switch err := f.Parse(args); {
	case err != nil:
		return o, err
	case f.NArg() > 0:
		return o, fmt.Errorf("unexpected argument %q; choose workloads with -workloads", f.Arg(0))
	case o.rounds < 0:
		return o, errors.New("-rounds cannot be negative")
	case o.docs != "" && len(o.workloads)+len(o.contenders) > 0:
		return o, errors.New("-docs rewrites every figure, so it needs every workload and contender")
	}
	if o.quick {
		o.rounds, o.sample = max(o.rounds, 1), 0
	}
	o.cache, err = filepath.Abs(o.cache)
	return o, err
}

func defaultCache() string {
	dir, err := os.UserCacheDir()
	if err != nil {
		dir = os.TempDir()
	}
	return filepath.Join(dir, "transom-bench")
}

func run(ctx context.Context, args []string, out io.Writer) (err error) {
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	data := newDataset(o.quick)
	chosen, err := choose(workloads(data), o)
	if err != nil {
		return err
	}
	if o.list {
		return list(out, chosen)
	}
	if o.docs != "" {
		if err := checkDocs(o.docs); err != nil {
			return err
		}
	}
	l, err := newLab(o)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, l.close()) }()
	if o.prepare {
		return l.prepare(data)
	}
	return l.report(ctx, chosen, out)
}

// choose applies -workloads and -contenders, and refuses a name that fits nothing.
func choose(all []workload, o options) (chosen []workload, err error) {
	var names, contenders []string
	for _, w := range all {
		names = append(names, w.name)
		if !o.workloads.admit(w.name) {
			continue
		}
		contenders = append(contenders, w.contenders()...)
		w.entries = slices.DeleteFunc(w.entries, func(e entry) bool { return !o.contenders.admit(e.name) })
		if len(w.entries) > 0 || w.gauge != nil && len(o.contenders) == 0 {
			chosen = append(chosen, w)
		}
	}
	return chosen, errors.Join(o.workloads.check("workload", names), o.contenders.check("contender", contenders))
}

func list(out io.Writer, chosen []workload) error {
	t := grid{{"Workload", "What", "Contenders"}}
	for _, w := range chosen {
		t = append(t, []string{w.name, w.title, strings.Join(w.contenders(), ",")})
	}
	_, err := io.WriteString(out, t.text())
	return err
}

// patterns is a flag that picks names. With none, it picks all.
type patterns []string

func (p *patterns) String() string { return strings.Join(*p, ",") }

func (p *patterns) Set(text string) error {
	*p = append(*p, strings.Split(text, ",")...)
	return nil
}

func (p patterns) admit(name string) bool {
	return len(p) == 0 || slices.ContainsFunc(p, func(pattern string) bool {
		ok, _ := path.Match(pattern, name) // a malformed pattern fits nothing, which check reports
		return ok
	})
}

func (p patterns) check(what string, names []string) error {
	for _, pattern := range p {
		if !slices.ContainsFunc(names, patterns{pattern}.admit) {
			return fmt.Errorf("no %s is called %q; see -list", what, pattern)
		}
	}
	return nil
}

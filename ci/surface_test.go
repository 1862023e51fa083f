package ci

import (
	"flag"
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const goRecord = "surface/go.txt"

var update = flag.Bool("update", false, "add new names to "+goRecord)

// The record has a line for each thing that a program can rely on. Lines are
// only ever added. An interface is one line, since a new method breaks those
// who implement it.
func TestSurface_GoAPIIsAsRecorded(t *testing.T) {
	data, err := os.ReadFile(goRecord)
	require.NoError(t, err)
	recorded := strings.FieldsFunc(string(data), func(r rune) bool { return r == '\n' })
	present := goSurface(t)
	if *update {
		recorded = slices.Compact(slices.Sorted(slices.Values(append(recorded, present...))))
		require.NoError(t, os.WriteFile(goRecord, []byte(strings.Join(recorded, "\n")+"\n"), 0o644))
	}
	for _, line := range recorded {
		assert.True(t, slices.Contains(present, line), "removed or changed, which breaks users: %s", line)
	}
	for _, line := range present {
		assert.True(t, slices.Contains(recorded, line), "new; if it is to be kept for good, run go test ./ci -update: %s", line)
		assert.NotContains(t, line, "internal/", "users cannot name this type")
	}
}

func goSurface(t *testing.T) (lines []string) {
	exports := map[string]string{}
	var public []string
	for _, line := range goList(t, nil, "-export", "-deps", "-f", "{{.ImportPath}} {{.Name}} {{.Export}} -", "./...") {
		exports[line[0]] = line[2]
		if strings.HasPrefix(line[0], module) && line[1] != "main" && line[2] != "-" && !strings.Contains(line[0], "/internal") {
			public = append(public, line[0])
		}
	}
	compiled := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(exports[path]) })
	for _, path := range public {
		pkg, err := compiled.Import(path)
		require.NoError(t, err)
		d := describer{pkg: pkg}
		for _, name := range pkg.Scope().Names() {
			if token.IsExported(name) {
				d.object(pkg.Scope().Lookup(name))
			}
		}
		lines = append(lines, d.lines...)
	}
	return lines
}

type describer struct {
	pkg   *types.Package
	lines []string
}

func (d *describer) add(format string, args ...any) {
	d.lines = append(d.lines, strings.TrimPrefix(d.pkg.Path(), module)+": "+fmt.Sprintf(format, args...))
}

func (d *describer) name(t types.Type) string {
	return types.TypeString(t, func(p *types.Package) string {
		if p == d.pkg {
			return ""
		}
		return strings.TrimPrefix(p.Path(), module)
	})
}

// signature leaves out the names of parameters, which may change.
func (d *describer) signature(f *types.Func) string {
	s := f.Signature()
	list := func(vars *types.Tuple) string {
		var names []string
		for v := range vars.Variables() {
			names = append(names, d.name(v.Type()))
		}
		return strings.Join(names, ", ")
	}
	params := list(s.Params())
	if s.Variadic() {
		params += "..."
	}
	return strings.TrimSuffix(fmt.Sprintf("%s(%s) (%s)", f.Name(), params, list(s.Results())), " ()")
}

func (d *describer) object(o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		d.add("const %s %s = %s", o.Name(), d.name(o.Type()), o.Val().ExactString())
	case *types.Var:
		d.add("var %s %s", o.Name(), d.name(o.Type()))
	case *types.Func:
		d.add("func %s", d.signature(o))
	case *types.TypeName:
		if o.IsAlias() {
			d.add("type %s = %s", o.Name(), d.name(types.Unalias(o.Type())))
		} else {
			d.named(o.Name(), o.Type().(*types.Named))
		}
	}
}

func (d *describer) named(name string, t *types.Named) {
	switch u := t.Underlying().(type) {
	case *types.Interface:
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, d.signature(m))
		}
		d.add("type %s interface { %s }", name, strings.Join(methods, "; "))
	case *types.Struct:
		d.add("type %s struct", name)
		for f := range u.Fields() {
			if f.Exported() {
				d.add("field %s.%s %s", name, f.Name(), d.name(f.Type()))
			}
		}
	default:
		d.add("type %s %s", name, d.name(u))
	}
	for m := range t.Methods() {
		if m.Exported() {
			d.add("method (%s) %s", d.name(m.Signature().Recv().Type()), d.signature(m))
		}
	}
}

package ci

import (
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

const module = "github.com/transom/transom/"

func TestMain(m *testing.M) { testenv.Main(m, nil) }

// layers is the table in docs/architecture.md, from the top. A package belongs
// to its longest prefix here, and may import only from its own entry or a
// lower row.
var layers = [][]string{
	{"ci", "tests", "examples", "cmd/transom", "internal/testenv/audit"},
	{"gocore/sqldriver", "gocore/broker", "gocore/contenttest"},
	{"gocore/sqlite", "gocore/internal/policyfile"},
	{"gocore/content"},
	{"gocore/internal"},
	{"cwindow"},
	{"gocore/cursor"},
	{"binderlike", "gocore/internal/pager"},
	{"native/fill"},
	{"native"},
	{"internal"},
	{"errcode"},
}

func layerOf(t *testing.T, pkg string) (row int, entry string) {
	for i, entries := range layers {
		for _, e := range entries {
			if strings.HasPrefix(pkg+"/", e+"/") && len(e) > len(entry) {
				row, entry = i, e
			}
		}
	}
	require.NotEmpty(t, entry, "%s is in no layer", pkg)
	return row, entry
}

// goList returns the fields of each line that go list prints.
func goList(t *testing.T, env []string, args ...string) (lines [][]string) {
	cmd := exec.Command("go", append([]string{"list", "-buildvcs=false"}, args...)...)
	cmd.Dir, cmd.Env, cmd.Stderr = testenv.Root(t), append(os.Environ(), env...), os.Stderr
	out, err := cmd.Output()
	require.NoError(t, err)
	for line := range strings.Lines(string(out)) {
		lines = append(lines, strings.Fields(line))
	}
	require.NotEmpty(t, lines)
	return lines
}

func forTests(pkg string) bool { return strings.HasPrefix(pkg, "internal/testenv") }

func TestLayout_ImportsPointDown(t *testing.T) {
	for _, line := range goList(t, nil, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...") {
		pkg := strings.TrimPrefix(line[0], module)
		row, entry := layerOf(t, pkg)
		for _, imported := range line[1:] {
			if imported, ours := strings.CutPrefix(imported, module); ours {
				r, e := layerOf(t, imported)
				assert.True(t, r > row || e == entry, "%s imports %s", pkg, imported)
				assert.False(t, forTests(imported) && !forTests(pkg), "only tests may import %s, and %s does", imported, pkg)
			}
		}
	}
}

// Any package may use the top-level internal folder, so it must hold only leaves.
func TestLayout_InternalImportsNothingAbove(t *testing.T) {
	for _, line := range goList(t, nil, "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./internal/...") {
		pkg := strings.TrimPrefix(line[0], module)
		for _, imported := range line[1:] {
			if imported, ours := strings.CutPrefix(imported, module); ours && !forTests(pkg) {
				assert.True(t, imported == "errcode" || strings.HasPrefix(imported, "internal/"), "%s imports %s", pkg, imported)
			}
		}
	}
}

// modulesUnder returns the other modules that packages are built from.
func modulesUnder(t *testing.T, packages ...string) []string {
	args := append([]string{"-deps", "-f", "{{with .Module}}{{if not .Main}}{{.Path}}{{end}}{{end}}"}, packages...)
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(goList(t, nil, args...)...))))
}

func TestLayout_LibrariesNeedFewModules(t *testing.T) {
	assert.Equal(t, []string{"golang.org/x/sys"},
		modulesUnder(t, "./binderlike", "./cwindow", "./gocore/content", "./gocore/contenttest", "./gocore/sqldriver"))
	assert.Equal(t, []string{"github.com/mattn/go-sqlite3", "golang.org/x/sys"}, modulesUnder(t, "./gocore/sqlite"))
}

func TestLayout_EveryPackageSaysWhatItOwns(t *testing.T) {
	for _, line := range goList(t, nil, "-f", "{{if .GoFiles}}{{.ImportPath}} {{.Doc}}{{end}}", "./...") {
		assert.Greater(t, len(line), 3, "%s has no package comment", line[0])
	}
}

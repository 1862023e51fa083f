package ci

import (
	"go/ast"
	"go/parser"
	"go/token"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

// typeNames returns the types that a file declares, those inside functions included.
func typeNames(t *testing.T, path string) (names []string) {
	file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
	require.NoError(t, err)
	for node := range ast.Preorder(file) {
		if spec, ok := node.(*ast.TypeSpec); ok {
			names = append(names, spec.Name.Name)
		}
	}
	return names
}

// A reader who searches for an internal type finds one thing.
func TestLayout_InternalTypesHaveNamesOfTheirOwn(t *testing.T) {
	const format = `{{.ImportPath}} {{.Name}} {{join .GoFiles " "}} {{join .CgoFiles " "}}`
	declared := map[string][]string{}
	for _, line := range goList(t, nil, "-f", format, "./...") {
		pkg, name, files := strings.TrimPrefix(line[0], module), line[1], line[2:]
		if name == "main" && strings.HasPrefix(pkg, "examples/") {
			continue
		}
		public := name != "main" && !strings.Contains("/"+pkg+"/", "/internal/")
		for _, file := range files {
			for _, typ := range typeNames(t, filepath.Join(testenv.Root(t), pkg, file)) {
				if !public || !token.IsExported(typ) {
					declared[typ] = append(declared[typ], pkg+"/"+file)
				}
			}
		}
	}
	require.NotEmpty(t, declared)
	for typ, files := range declared {
		assert.Len(t, files, 1, "more than one internal type is called %s", typ)
	}
}

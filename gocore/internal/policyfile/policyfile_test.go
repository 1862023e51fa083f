package policyfile_test

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/policyfile"
	"github.com/transom/transom/internal/config"
)

func file(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "p.toml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

const sample = `read = ["root", 1000, "@50"]
write = ["1001"]
subqueries = true

[[rule]]
path = "notes"
read = ["*"]
write = [7]
hide_columns = ["body"]
filter = """owner = :uid
  OR done"""
exempt = ["@0"]

[[rule]]
path = "café"
hidden = true
`

func TestRead_ReadsEveryKey(t *testing.T) {
	want := content.Policy{
		Read: []string{"root", "1000", "@50"}, Write: []string{"1001"}, Subqueries: true,
		Rules: []content.Rule{
			{
				Path: "notes", Read: []string{"*"}, Write: []string{"7"},
				HideColumns: []string{"body"}, Filter: "owner = :uid\n  OR done", Exempt: []string{"@0"},
			},
			{Path: "café", Hidden: true},
		},
	}
	for _, text := range []string{sample, "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n")} {
		got, err := policyfile.Read(file(t, text))
		require.NoError(t, err)
		require.Equal(t, want, got)
	}
}

func TestRead_EmptyFileIsClosed(t *testing.T) {
	got, err := policyfile.Read(file(t, "# nobody\n"))
	require.NoError(t, err)
	require.Zero(t, got)

	_, err = policyfile.Read(filepath.Join(t.TempDir(), "absent"))
	require.ErrorIs(t, err, fs.ErrNotExist)
}

func TestRead_MistakesAreNamedWithTheirLine(t *testing.T) {
	const rule = "[[rule]]\npath = 'a'\n"
	for text, want := range map[string]string{
		"\nraed = []":                         `p.toml:2: unknown key "raed"; the keys here are read, write, subqueries, rule`,
		rule + "hiden = true":                 `p.toml:3: unknown key "hiden"`,
		rule + "hidden = true\n[[Rule]]":      `p.toml:4: unknown key "Rule"`,
		rule + "filter = 'a'\nFilter = 'b'":   `p.toml:4: unknown key "Filter"`,
		rule + "filter = 'a'\nfilter = 'b'":   `p.toml:4: key filter is already defined`,
		"rule = [{path='a', Hidden=true}]":    `p.toml:1: unknown key "Hidden"`,
		"[rule]\npath = 'a'":                  `p.toml:1: "rule" is a list`,
		"read = 'root'":                       `p.toml:1: "read" needs a list`,
		"read = [['root']]":                   `p.toml:1: "read" needs text`,
		"read = [{}]":                         `p.toml:1: "read" needs text`,
		rule + "hidden = 'yes'":               `p.toml:3: "hidden" needs true or false`,
		rule + "hide_columns = [1]":           `p.toml:3: "hide_columns" needs text`,
		"read = [\n'root',\n'no-such-user']":  `p.toml:3: the access policy: no user "no-such-user"`,
		"write = ['@no-such-group']":          `no group "no-such-group"`,
		"read =\u00a0[]":                      `p.toml:1: there is a no-break space`,
		rule + "read = ['*']\nfilter = ''":    `the filter is blank`,
		"read = [-1]":                         `no user "-1"`,
		"\nread = ['root'":                    `p.toml:2: `,
		"\n# caf\xe9":                         `p.toml:2: the text is not UTF-8`,
		rule:                                  `p.toml: the rule for "a": it does nothing`,
		"[[rule]]\nread = ['*']":              `the path is empty`,
		rule + "hidden = true\n[rule.filter]": `p.toml:4: `,
	} {
		_, err := policyfile.Read(file(t, text))
		require.ErrorIs(t, err, errcode.Invalid, text)
		require.ErrorContains(t, err, want, text)
	}
}

func TestDecode_PolicyInsideAnotherFile(t *testing.T) {
	var manifest struct {
		Count  int                `toml:"count"`
		Env    map[string]string  `toml:"env"`
		Access *policyfile.Policy `toml:"access"`
	}
	require.NoError(t, config.Decode(file(t, "count = 2\nenv.HOME = '/'\n[access]\nread = [5]\n[[access.rule]]\npath = 'a'\nhidden = true"), &manifest))
	require.Equal(t, "/", manifest.Env["HOME"])
	require.Equal(t, content.Policy{Read: []string{"5"}, Rules: []content.Rule{{Path: "a", Hidden: true}}}, manifest.Access.Content())

	require.ErrorContains(t, config.Decode(file(t, "[access]\ncount = 2"), &manifest), `p.toml:2: unknown key "count"`)
	require.ErrorContains(t, config.Decode(file(t, "count = 'two'"), &manifest), "needs a whole number")
}

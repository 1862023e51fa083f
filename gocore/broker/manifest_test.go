package broker

import (
	"encoding/binary"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"syscall"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func loadText(t *testing.T, dir, text string) (*manifest, error) {
	t.Helper()
	path := filepath.Join(dir, "notes.toml")
	require.NoError(t, os.WriteFile(path, []byte(text), 0o644))
	return loadManifest(path)
}

func asUTF16(order binary.AppendByteOrder, text string) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune("\ufeff" + text)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestManifest_LoadsAlikeHoweverItIsSaved(t *testing.T) {
	const text = "authorities = [\"notes\", \"café\"]\ndatabase = \"../notes.db\"\nread_only = true\nfiles = \"/srv/files\"\n" +
		"init_order = 2\nidle_time = \"90s\"\n\n[access]\nread = [\"*\"]\n"
	dir := testenv.Dir(t)
	database := filepath.Join(filepath.Dir(dir), "notes.db")
	want := &manifest{
		Declaration: Declaration{
			Authorities: []string{"notes", "café"}, Policy: content.Policy{Read: []string{"*"}},
			Database: database, ReadOnly: true, Files: "/srv/files",
		},
		path: filepath.Join(dir, "notes.toml"), process: "notes", user: providerUser{uid: os.Geteuid(), gid: os.Getegid()},
		initOrder: 2, idle: 90 * time.Second, startTimeout: 10 * time.Second,
	}
	for name, save := range map[string]func(string) string{
		"plain":    func(s string) string { return s },
		"mark":     func(s string) string { return "\ufeff" + s },
		"CRLF":     func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"UTF-16LE": func(s string) string { return asUTF16(binary.LittleEndian, strings.ReplaceAll(s, "\n", "\r\n")) },
		"UTF-16BE": func(s string) string { return asUTF16(binary.BigEndian, s) },
	} {
		got, err := loadText(t, dir, save(text))
		require.NoError(t, err, name)
		assert.Equal(t, want, got, name)
		_, err = loadText(t, dir, save(strings.Replace(text, "90s", "soon", 1)))
		assert.ErrorContains(t, err, "notes.toml:6: ", name)
	}
}

func TestManifest_MistakesNameTheLine(t *testing.T) {
	const least = "authority = \"a\"\ndatabase = \"a.db\"\n"
	dir := testenv.Dir(t)
	for text, want := range map[string]string{
		"":                                   `1: no authority is declared`,
		"authority = \"a\"":                  `1: there is nothing to run`,
		"\nauthority = \"\"":                 `2: an authority is empty`,
		"\nauthority = \"content://a\"":      `2: the authority "content://a" is a URI`,
		"\nauthority = \"a \"":               `2: the authority "a " begins or ends with a space`,
		"\nauthorities = [\"a\", \"a\"]":     `2: the authority "a" is listed twice`,
		"\nauthority = [\"a\"]":              `2: "authority" needs text in quotes`,
		"authority = \"a\"\ncommand = []":    `2: the command names no program`,
		"authority = \"a\"\ncommand = \"x\"": `2: "command" needs a list`,
		"authority = \"a\"\ncommand = [\"x\"]\nread_only = true": `3: "read_only" applies only to a database`,
		"authority = \"a\"\ncommand = [\"x\"]\nfiles = \"f\"":    `3: "files" applies only to a database`,
		least + "authorities = [\"b\"]":                          `3: give "authority" or "authorities"`,
		least + "command = [\"x\"]":                              `3: give "database" or "command"`,
		least + "database = \"b.db\"":                            `3: `,
		least + "idle_time = 30":                                 `3: "idle_time" cannot be "30"`,
		least + "idle_time = \"0s\"":                             `3: "idle_time" cannot be "0s"`,
		least + "start_timeout = \"never\"":                      `3: "start_timeout" cannot be "never"`,
		least + "user = \"no-such-user\"":                        `3: there is no user "no-such-user"`,
		least + "user = \"\"":                                    `3: there is no user ""`,
		least + "policy = \"missing\"":                           `3: ` + dir + `/missing: no such file`,
		least + "policy = \"p\"\n[access]\nread = []":            `3: give "policy" or an [access] table`,
		least + "[access]\nread = [\"no-such-user\"]":            `4: `,
		least + "[access]\nidle_time = \"1s\"":                   `4: unknown key "idle_time"`,
		least + "apps = [\"a=dir\"]":                             `3: "apps" needs a table`,
		least + "apps = { a = 1 }":                               `3: "a" needs text in quotes`,
		least + "apps = { org.example = \"dir\" }":               `3: the name that begins with "org" has a dot`,
		least + "apps = { \"app:a\" = \"dir\" }":                 `3: "app:a" cannot be an app's name`,
		least + "[apps]\na = \"\"":                               `3: the app "a" has no folder`,
		least + "apps = { a = \"dir\", b = \"dir/b\" }":          `3: the folder of the app "b"`,
		least + "[access]\nread = [\"app:\"]":                    `4: the access policy: "" cannot be an app's name`,
		least + "[[access.rule]]\npath = \"t\"":                  `3: the rule for "t"`,
	} {
		_, err := loadText(t, dir, text)
		assert.ErrorContains(t, err, dir+"/notes.toml:"+want, text)
		assert.ErrorIs(t, err, errcode.Invalid, text)
	}

	pipe := filepath.Join(dir, "pipe.toml")
	require.NoError(t, syscall.Mkfifo(pipe, 0o644))
	_, err := loadManifest(pipe)
	assert.ErrorContains(t, err, "not a regular file")
}

func TestBackoff(t *testing.T) {
	var k launchBackoff
	members, now, cause := []*manifest{{process: "p"}}, time.Now(), errors.New("exit status 3")
	next := func(after time.Duration) (time.Duration, error) { return k.next(members, now.Add(after)) }
	allowed := func(after time.Duration) bool {
		wait, err := next(after)
		return wait == 0 && err == nil
	}
	require.True(t, allowed(0))
	k.fail(cause, now)
	require.True(t, allowed(0), "one failure is no loop")
	for _, pause := range []time.Duration{100, 200, 400, 800, 1600, 3200, 6400, 10000, 10000} {
		k.fail(cause, now)
		_, err := next(pause*time.Millisecond - 1)
		require.ErrorIs(t, err, cause)
		require.True(t, allowed(pause*time.Millisecond))
	}

	k.fail(nil, now)
	wait, err := next(500 * time.Millisecond)
	require.NoError(t, err, "a process that died after publishing is only delayed")
	assert.Equal(t, 1500*time.Millisecond, wait)

	members = []*manifest{{process: "p", initOrder: 1}}
	assert.True(t, allowed(0), "an edited manifest")
}

func TestManifest_TheManualsExample(t *testing.T) {
	text, err := os.ReadFile("testdata/shop.toml")
	require.NoError(t, err)
	dir := testenv.Dir(t)
	m, err := loadText(t, dir, string(text))
	require.NoError(t, err)
	assert.Equal(t, Declaration{
		Authorities: []string{"shop", "com.example.shop"}, Database: dir + "/shop.db", GrantsFile: dir + "/shop.grants",
		Policy: content.Policy{Read: []string{"*"}, Rules: []content.Rule{{Path: "customers", HideColumns: []string{"email"}}}},
	}, m.Declaration)
}

func TestDeclaration_ReachesItsProcessWhole(t *testing.T) {
	want := Declaration{
		Authorities: []string{"a"}, Policy: content.Policy{Read: []string{"app:viewer"}}, GrantsFile: "/grants",
		Apps: map[string]string{"viewer": "/viewer"}, Database: "/a.db", ReadOnly: true, Create: true, AllowSchema: true, Files: "/files",
	}
	for field, value := range reflect.ValueOf(want).Fields() {
		require.False(t, value.IsZero(), "give %s a value here", field.Name)
	}
	p := binderlike.NewParcel()
	defer p.Close()
	writeDeclaration(p, want)
	assert.Equal(t, want, readDeclaration(p))
	assert.NoError(t, p.Err())
}

func TestManifest_TheManualsExampleOfAnApp(t *testing.T) {
	text, err := os.ReadFile("testdata/apps.toml")
	require.NoError(t, err)
	m, err := loadText(t, testenv.Dir(t), string(text))
	require.NoError(t, err)
	assert.Equal(t, map[string]string{"viewer": "/run/user/1000/transom-apps/viewer"}, m.Apps)
	assert.True(t, (&broker{}).admits(m, binderlike.Identity{UID: -1, App: "viewer"}))
}

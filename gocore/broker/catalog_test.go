package broker_test

import (
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func TestManifests_ABrokenOneStopsNoOther(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain")
	w.write("broken.toml", `authority = "broken"`, `databse = "x.db"`)
	w.write("rival.toml", `database = "x.db"`, `authority = "notes"`)
	w.write("sharer.toml", `authority = "sharer"`, `database = "x.db"`, `process = "notes"`)
	w.write(".#notes.toml", "an editor's lock")
	w.write("notes.toml~", "an editor's backup")
	b := w.broker()
	b.Await("broken.toml:2: unknown key")
	b.Await("rival.toml:2: the authority")
	b.Await("sharer.toml:3: the process")
	w.pid("notes")
	assert.ErrorIs(t, w.failure("broken"), errcode.NotFound)

	w.write("late.toml", "", "", "= 1")
	b.Await("late.toml:3:")
	assert.Equal(t, 4, strings.Count(b.Stderr(), "level=ERROR"), "each is reported once")
	w.declare("broken", "plain")
	w.pid("broken")
}

func TestManifests_AChangeOfMeaningReplacesTheProcess(t *testing.T) {
	w := newWorld(t)
	w.write("policy.conf", `read = ["*"]`)
	w.declare("notes", "app", `policy = "policy.conf"`)
	b := w.broker()
	first := w.pid("notes")

	w.write("notes.toml", "half saved")
	b.Await("notes.toml:1:")
	w.declare("notes", "app", "# only a comment is new", `policy = "policy.conf"`)
	assert.Equal(t, "[notes]", w.start("client").Line())
	require.Equal(t, first, w.pid("notes"))

	w.write("policy.conf", `read = []`)
	w.awaitExit(first)
	second := w.pid("notes")
	w.declare("notes", "plain", briefIdle)
	w.awaitExit(second)
	w.awaitExit(w.pid("notes"))

	require.NoError(t, os.Remove(w.path("manifests/notes.toml")))
	assert.ErrorIs(t, w.failure("notes"), errcode.NotFound)
}

func TestManifests_ANewAliasWorksAtOnce(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	w.broker()
	old := w.pid("notes")
	w.write("notes.toml", `authorities = ["notes", "alias"]`, w.command("app", ""))
	renewed := w.pid("alias")
	assert.NotEqual(t, old, renewed)
	assert.Equal(t, renewed, w.pid("notes"))
}

func TestManifests_AFolderMayHoldNothingThatIsObeyed(t *testing.T) {
	w := newWorld(t)
	for _, dir := range []string{"policies", "grants", "data", "bin", "own"} {
		require.NoError(t, os.Mkdir(w.path(dir), 0o755))
	}
	require.NoError(t, os.WriteFile(w.path("policies/p"), nil, 0o644))
	require.NoError(t, os.Symlink("../policies/p", w.path("manifests/linked")))
	w.write("z.toml", `authority = "z"`, `database = "../data/z.db"`, `policy = "linked"`, `grants = "../grants/z"`)
	w.write("zz.toml", `authority = "zz"`, `command = ["../bin/run"]`)
	w.write("own.toml", `authority = "own"`, `database = "../own/x.db"`, `files = "../own"`, `grants = "../own/g"`)
	folders := map[string]string{"a": ".", "b": "..", "c": "../policies", "d": "../grants", "e": "../data", "f": "../bin"}
	for name, folder := range folders {
		w.write(name+".toml", `authority = "`+name+`"`, `database = "x.db"`, `files = "`+folder+`"`)
	}
	b := w.broker()
	for name := range folders {
		b.Await(name + ".toml:3: the folder would give its users")
	}
	assert.Equal(t, "[own z zz]", w.start("client").Line())
}

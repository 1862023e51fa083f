package broker_test

import (
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

const viewerApp, viewerReads = `apps = { viewer = "../viewer" }`, `access.read = ["app:viewer"]`

func (w *world) appResolver(name string) *content.Resolver {
	r, err := content.NewResolver(content.WithDir(w.path(name)))
	require.NoError(w.t, err)
	w.t.Cleanup(func() { r.Close() })
	return r
}

func TestApps_SeeAndStartOnlyWhatIsTheirs(t *testing.T) {
	w := newWorld(t)
	w.declare("first", "app", viewerApp, viewerReads)
	w.declare("second", "app", viewerApp, `access.read = ["app:*"]`)
	w.declare("closed", "app", viewerApp, `access.read = ["*"]`)
	w.declare("others", "app", `apps = { other = "../other" }`, `access.read = ["app:*"]`)
	w.broker()
	viewer := w.appResolver("viewer")
	listed, err := viewer.List(t.Context())
	require.NoError(t, err)
	assert.Equal(t, []content.Listing{{Authority: "first", Declared: true}, {Authority: "second", Declared: true}}, listed)
	for authority, want := range map[string]errcode.Code{"closed": errcode.Denied, "others": errcode.NotFound, "missing": errcode.NotFound} {
		_, err := ask(t.Context(), viewer, authority)
		assert.ErrorIs(t, err, want, authority)
	}
	require.Empty(t, w.journal())

	for _, authority := range []string{"first", "second"} {
		who, err := ask(t.Context(), viewer, authority)
		require.NoError(t, err)
		assert.Equal(t, w.pid(authority), who.pid)
	}
	_, err = viewer.Insert(t.Context(), "content://first", nil)
	assert.ErrorContains(t, err, "app:viewer may not write")
}

func TestApps_CannotRunAProvider(t *testing.T) {
	w := newWorld(t)
	w.declare("apps-linked", "app", viewerApp, viewerReads, "multiprocess = true")
	w.broker()
	err := broker.App{Create: w.create, Process: "apps-linked", Host: content.HostOptions{Dir: w.path("viewer")}}.Run(t.Context())
	require.ErrorIs(t, err, errcode.Denied)

	defer broker.Link(w.create, "apps-linked").Close()
	who, err := ask(t.Context(), w.appResolver("viewer"), "apps-linked")
	require.NoError(t, err)
	assert.NotEqual(t, os.Getpid(), who.pid)
	assert.Equal(t, os.Getpid(), w.pid("apps-linked"), "its own user may")
	again, err := ask(t.Context(), w.appResolver("viewer"), "apps-linked")
	require.NoError(t, err)
	assert.Equal(t, who, again, "and that copy leaves the app's folder alone")
}

func TestApps_FollowTheManifests(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "app")
	b := w.broker()
	w.pid("notes")
	w.declare("notes", "app", viewerApp, viewerReads)
	testenv.Eventually(t, "the broker listens for the app", func() bool { return w.has("viewer/.broker") })
	viewer := w.appResolver("viewer")
	_, err := ask(t.Context(), viewer, "notes")
	require.NoError(t, err)

	w.declare("notes", "app", `apps = { other = "../other" }`)
	testenv.Eventually(t, "both have left the folder", func() bool { return !w.has("viewer/.broker") && !w.has("viewer/notes") })
	_, err = ask(t.Context(), w.appResolver("viewer"), "notes")
	require.ErrorIs(t, err, errcode.NotFound)
	b.Signal(syscall.SIGTERM)
	require.NoError(t, b.Wait())
	assert.False(t, w.has("other/.broker"))
}

func TestApps_AreToldOfACommandThatDoesNotListenForThem(t *testing.T) {
	w := newWorld(t)
	w.declare("notes", "plain", viewerApp, viewerReads)
	w.broker()
	_, err := ask(t.Context(), w.appResolver("viewer"), "notes")
	assert.ErrorIs(t, err, errcode.Unavailable)
	assert.ErrorContains(t, err, `does not listen in the folder of the app "viewer"`)
}

func TestApps_FoldersThatGiveTooMuchAreRefused(t *testing.T) {
	w := newWorld(t)
	w.declare("a", "app", viewerApp)
	w.write("data.toml", `authority = "data"`, `database = "../data/data.db"`)
	w.write("files.toml", `authority = "files"`, `database = "../x.db"`, `files = "../files"`)
	refusals := map[string]string{
		`viewer = "../elsewhere"`: `the app "viewer" has the folder`,
		`b = "../viewer"`:         "is or lies in that of the app",
		`c = "../viewer/c"`:       "is or lies in that of the app",
		`d = "../run"`:            "would give it " + w.path("run"),
		`e = "."`:                 "would give it " + w.path("manifests"),
		`f = "../data"`:           "would give it " + w.path("data/data.db"),
	}
	for app := range refusals {
		w.declare("z"+app[:1], "app", "apps = { "+app+" }")
	}
	w.declare("zz", "app", `apps = { g = "../files/g" }`)
	b := w.broker()
	for app, want := range refusals {
		assert.Regexp(t, "z"+app[:1]+`\.toml:3: .*`+regexp.QuoteMeta(want), strings.ReplaceAll(b.Stderr(), `\"`, `"`))
	}
	assert.Contains(t, b.Stderr(), "files.toml:3: the folder would give its users "+w.path("files/g"))
	assert.Equal(t, "[a data zz]", w.start("client").Line())
}

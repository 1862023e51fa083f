package broker_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

const (
	service, reader, stranger = 42001, 42002, 42003

	servedByService = `ok: uid 42001, here false, secret ""`
	denied          = `permission denied: uid 0, here false, secret ""`
)

func TestRoot_ChecksTheCallerThenRunsTheDeclaredUser(t *testing.T) {
	testenv.NeedRoot(t)
	w := newWorld(t)
	w.declare("notes", "app", "user = 42001", "[access]", "read = [42002]")
	w.declare("private", "plain", `user = "42001"`)
	w.broker()
	assert.Equal(t, denied, w.startAs(stranger, "client", "notes").Line())
	assert.Equal(t, denied, w.startAs(reader, "client", "private").Line())
	assert.Equal(t, "[]", w.startAs(stranger, "client").Line())
	assert.Equal(t, "[notes]", w.startAs(reader, "client").Line())
	require.Empty(t, w.journal())
	impostor := w.startAs(stranger, "app", "notes")
	require.Error(t, impostor.Wait())
	assert.Contains(t, impostor.Stderr(), "is declared for uid 42001")

	assert.Equal(t, servedByService, w.startAs(reader, "client", "notes").Line())
	assert.Equal(t, servedByService, w.startAs(reader, "client", "42001@notes").Line())
	assert.Equal(t, denied, w.startAs(stranger, "client", "notes").Line())
	assert.Equal(t, servedByService, w.startAs(service, "client", "private").Line())

	w.kill(w.pid("notes"))
	assert.Equal(t, servedByService, w.startAs(reader, "client", "notes").Line())
}

func TestRoot_AKeptGrantStartsTheProvider(t *testing.T) {
	testenv.NeedRoot(t)
	w := newWorld(t)
	require.NoError(t, os.Mkdir(w.path("state"), 0o700))
	require.NoError(t, os.Chown(w.path("state"), service, service))
	w.declare("notes", "app", "user = 42001", `grants = "../state/grants"`)
	w.broker()
	require.NoError(t, w.r.Grant(t.Context(), content.Grant{URI: "content://notes/one", User: fmt.Sprint(reader), Rights: content.Read, Persist: true}))
	w.kill(w.pid("notes"))

	assert.Equal(t, denied, w.startAs(stranger, "client", "notes/one").Line())
	require.Equal(t, 1, w.count("run"))
	assert.Equal(t, servedByService, w.startAs(reader, "client", "notes/one").Line())
}

func TestRoot_MultiprocessIsForTheSameUserOnly(t *testing.T) {
	testenv.NeedRoot(t)
	w := newWorld(t)
	w.declare("linked", "app", "user = 42001", "multiprocess = true", "[access]", `read = ["*"]`)
	w.broker()
	assert.Equal(t, `ok: uid 42001, here true, secret "the broker's"`, w.startAs(service, "client", "linked").Line())
	assert.Equal(t, servedByService, w.startAs(reader, "client", "linked").Line())
}

func TestRoot_RefusesWhatOthersCanWrite(t *testing.T) {
	testenv.NeedRoot(t)
	w := newWorld(t)
	for _, name := range []string{"group", "owned", "sound"} {
		w.declare(name, "plain")
	}
	w.declare("lax", "plain", `policy = "lax.conf"`)
	w.write("lax.conf", `read = ["*"]`)
	require.NoError(t, os.Chmod(w.path("manifests/lax.conf"), 0o666))
	require.NoError(t, os.Chmod(w.path("manifests/group.toml"), 0o664))
	require.NoError(t, os.Chown(w.path("manifests/owned.toml"), stranger, 0))
	b := w.broker()
	b.Await("group.toml: a broker run by root refuses it, because it is writable by other users")
	b.Await("owned.toml: a broker run by root refuses it, because it belongs to uid 42003")
	b.Await("lax.conf: a broker run by root refuses it")
	assert.Equal(t, "[sound]", w.start("client").Line())

	require.NoError(t, os.Chmod(w.path("manifests"), 0o777))
	b.Await("sound.toml: a broker run by root refuses it, because the directory")
	assert.Equal(t, "[]", w.start("client").Line())
}

func TestUser_CannotDeclareAnother(t *testing.T) {
	testenv.NeedRoot(t)
	w := newWorld(t)
	require.NoError(t, os.Mkdir(w.path("run"), 0o755))
	require.NoError(t, os.Chown(w.path("run"), service, service))
	w.declare("mine", "app", "user = 42001", "[access]", "read = [42002]")
	w.declare("theirs", "app", `user = "root"`)
	b := w.startAs(service, "broker")
	b.Await("theirs.toml:3: only a broker run by root")
	b.Await("listening")
	assert.Equal(t, `ok: uid 42001, here false, secret "the broker's"`, w.startAs(reader, "client", "mine").Line())
}

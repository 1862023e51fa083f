package main

import (
	"database/sql"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) { testenv.Main(m, map[string]func([]string) error{"host": run}) }

// startServer runs a new PostgreSQL, on a Unix socket only, and returns how to connect.
func startServer(t *testing.T) (connection string) {
	bin, dir := serverPrograms(t), testenv.Dir(t)
	command := func(name string, args ...string) *exec.Cmd {
		cmd := exec.Command(filepath.Join(bin, name), append([]string{"-D", filepath.Join(dir, "data")}, args...)...)
		cmd.Dir, cmd.Env = dir, []string{"LC_ALL=C"}
		if os.Geteuid() == 0 { // which PostgreSQL refuses to be
			uid, gid := serverUser(t)
			require.NoError(t, os.Chown(dir, uid, gid))
			testenv.As(cmd, uid, gid)
		}
		return cmd
	}
	out, err := command("initdb", "--no-sync", "--auth=trust", "--username=test", "--encoding=UTF8").CombinedOutput()
	require.NoError(t, err, "%s", out)

	server := testenv.Start(t, command("postgres", "-F", "-k", dir, "-c", "listen_addresses=", "-c", "unix_socket_permissions=0700"))
	t.Cleanup(func() {
		server.Signal(syscall.SIGQUIT) // unlike SIGKILL, this has it end its children and free its memory
		_ = server.Wait()
	})
	server.Await("ready to accept connections")
	return fmt.Sprintf("host=%s port=5432 user=test dbname=postgres", dir)
}

// serverPrograms also looks where Debian keeps them, which is not on the PATH.
func serverPrograms(t *testing.T) string {
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 {
		return filepath.Dir(found[len(found)-1])
	}
	return filepath.Dir(testenv.Need(t, "initdb"))
}

func serverUser(t *testing.T) (uid, gid int) {
	u, err := user.Lookup("postgres")
	if err != nil {
		testenv.Skip(t, "as root, needs the user postgres: %v", err)
	}
	uid, _ = strconv.Atoi(u.Uid)
	gid, _ = strconv.Atoi(u.Gid)
	return uid, gid
}

// startHost runs the example with a runtime directory of its own, as if on
// another machine.
func startHost(t *testing.T, connection string) (r *content.Resolver, env string) {
	dir := testenv.Dir(t)
	cmd := testenv.Command(t, "host", connection)
	env = "TRANSOM_DIR=" + dir
	cmd.Env = append(cmd.Env, env)
	host := testenv.Start(t, cmd)
	r, err := content.NewResolver(content.WithDir(dir))
	require.NoError(t, err)
	t.Cleanup(func() {
		host.Signal(os.Interrupt)
		require.NoError(t, host.Wait())
	})
	testenv.Eventually(t, "the host answers", func() bool {
		require.False(t, host.Exited(), host.Stderr())
		_, err := r.Status(t.Context(), items)
		return err == nil
	})
	audit.AtEnd(t, host, dir, items)
	t.Cleanup(func() { r.Close() })
	return r, env
}

// connectDirectly is another program that uses the database.
func connectDirectly(t *testing.T, connection string) *sql.DB {
	db, err := sql.Open("pgx", connection)
	require.NoError(t, err)
	t.Cleanup(func() { db.Close() })
	return db
}

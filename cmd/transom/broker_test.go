package main

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

const leastManifest = "authority = 'notes'\ndatabase = 'notes.db'\n"

var firstTitle = []string{"query", "content://notes/notes/1", "--projection", "title", "--format", "jsonl"}

const firstTitleRow = `{"title":"Milk"}`

// brokerShell has notes.db, and stops its provider, which outlives a broker.
func brokerShell(t *testing.T) shell {
	sh := newShell(t)
	sh.exec("notes.db", notesSchema)
	t.Cleanup(func() {
		if pid := sh.providerPID("notes"); pid != 0 {
			_ = syscall.Kill(pid, syscall.SIGKILL)
		}
	})
	audit.AllAtEnd(t, sh.path("run"))
	return sh
}

// providerPID is 0 for a provider that is not running.
func (sh shell) providerPID(authority string) int {
	r, err := content.NewResolver(content.WithDir(sh.path("run")))
	require.NoError(sh.t, err)
	defer r.Close()
	status, _ := r.Status(context.Background(), "content://"+authority)
	return status.PID
}

func (sh shell) broker() *testenv.Process {
	return sh.start("the broker is listening", "broker", "--manifests", ".")
}

func TestBroker_ServesADatabaseThroughKills(t *testing.T) {
	sh := brokerShell(t)
	sh.writeFile("notes.toml", leastManifest)
	sh.writeFile("broken.toml", "authority = 'broken'\ndatabase = notes.db\n")
	sh.writeFile("absent.toml", "authority = 'absent'\ndatabase = 'absent.db'\n")
	broker := sh.broker()
	broker.Await("transom: " + sh.path("broken.toml") + ":2: ")
	sh.fails(3, `no provider of "unknown"`, "query", "content://unknown")
	sh.fails(5, "absent.db", "query", "content://absent")
	assert.NoFileExists(t, sh.path("absent.db"))
	sh.fails(6, "already being served", "broker", "--manifests", ".")

	sh.prints("content://notes/notes/4", "insert", "content://notes/notes", "--bind", "title:s:Kept")
	require.NoError(t, syscall.Kill(sh.providerPID("notes"), syscall.SIGKILL))
	assert.Contains(t, sh.ok("query", "content://notes/notes/4"), "Kept")

	pid := sh.providerPID("notes")
	broker.Kill()
	sh.prints(firstTitleRow, firstTitle...)
	broker = sh.broker()
	sh.prints(firstTitleRow, firstTitle...)
	broker.Signal(syscall.SIGTERM)
	require.NoError(t, broker.Wait())
	assert.Equal(t, pid, sh.providerPID("notes"))
}

func TestBroker_DatabasesShareAProcess(t *testing.T) {
	sh := brokerShell(t)
	sh.writeFile("notes.toml", leastManifest)
	sh.broker()
	sh.prints(firstTitleRow, firstTitle...)

	sh.exec("archive.db", notesSchema)
	require.NoError(t, os.Mkdir(sh.path("scans"), 0o755))
	sh.writeFile("scans/a.txt", "scanned")
	sh.writeFile("archive.toml", "authority = 'archive'\ndatabase = 'archive.db'\nread_only = true\nfiles = 'scans'\nprocess = 'notes'\n")
	sh.fails(4, "read-only", "delete", "content://archive/notes/1")
	sh.prints("scanned", "read", "content://archive/files/a.txt")
	assert.Equal(t, sh.providerPID("notes"), sh.providerPID("archive"))
}

func TestBroker_RunsServeAsAPlainCommand(t *testing.T) {
	sh := brokerShell(t)
	sh.writeFile("notes.toml", fmt.Sprintf("authority = 'notes'\nidle_time = '20ms'\ncommand = [%q, 'serve', 'notes.db']\n", testenv.Build(t, "./cmd/transom")))
	broker := sh.broker()
	sh.prints(firstTitleRow, firstTitle...)
	broker.Await("exit status 0")
	assert.Contains(t, broker.Stderr(), "serving notes.db")
	sh.prints(firstTitleRow, firstTitle...)
}

func TestBroker_AppliesTheManifestsUserAndPolicy(t *testing.T) {
	testenv.NeedRoot(t)
	const service, reader, stranger = 43001, 43002, 43003
	sh := brokerShell(t)
	require.NoError(t, os.Mkdir(sh.path("state"), 0o700))
	sh.exec("state/notes.db", notesSchema)
	for _, name := range []string{"state", "state/notes.db"} {
		require.NoError(t, os.Chown(sh.path(name), service, service))
	}
	sh.writeFile("notes.toml", `authority = 'notes'
database = 'state/notes.db'
user = 43001

[[access.rule]]
path = 'notes'
read = [43002]
hide_columns = ['body']
`)
	sh.broker()
	sh.as(stranger).fails(4, "no access", firstTitle...)
	require.Zero(t, sh.providerPID("notes"))
	sh.as(reader).prints(`{"_id":1,"title":"Milk","owner":1000,"done":0}`, "query", "content://notes/notes/1", "--format", "jsonl")
	sh.as(reader).fails(4, "", "delete", "content://notes/notes/1")
	sh.as(reader).fails(4, "status", "status", "notes")
	sh.as(service).ok("status", "notes")
}

func TestBroker_NeedsManifests(t *testing.T) {
	sh := newShell(t)
	sh.fails(2, "missing --manifests", "broker")
	sh.fails(3, "cannot read the manifests", "broker", "--manifests", "nowhere")
	sh.fails(3, "no broker started this program", brokerHostName)
}

// A unit is an example pair of systemd units, moved into a shell's folder.
type unit struct {
	sh       shell
	settings map[string]string
	socket   *os.File
	notices  *net.UnixConn
}

// listenAsSystemd does what the socket unit says.
func listenAsSystemd(sh shell, name string) unit {
	t := sh.t
	moved := strings.NewReplacer("/usr/local/bin/transom", testenv.Build(t, "./cmd/transom"), "=5m", "=20ms", "@users", "*",
		"%t/transom", sh.path("run"), "/run/transom", sh.path("run"),
		"%E/transom/providers", sh.dir, "/etc/transom/providers", sh.dir, "%h", sh.dir, "/var/lib/notes", sh.dir)
	u := unit{sh: sh, settings: map[string]string{}}
	for _, kind := range []string{".socket", ".service"} {
		text, err := os.ReadFile(filepath.Join(testenv.Root(t), "contrib/systemd", name+kind))
		require.NoError(t, err)
		for _, m := range regexp.MustCompile(`(?m)^(\w+)=(.*)$`).FindAllStringSubmatch(moved.Replace(string(text)), -1) {
			u.settings[m[1]] = m[2]
		}
	}
	path := u.settings["ListenStream"]
	require.NoError(t, os.MkdirAll(filepath.Dir(path), 0o755))
	if link := u.settings["Symlinks"]; link != "" {
		require.NoError(t, os.Symlink(path, link))
	}
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path})
	require.NoError(t, err)
	t.Cleanup(func() { l.Close() })
	u.socket, err = l.File()
	require.NoError(t, err)
	t.Cleanup(func() { u.socket.Close() })
	u.notices, err = net.ListenUnixgram("unixgram", &net.UnixAddr{Name: sh.path("notify")})
	require.NoError(t, err)
	t.Cleanup(func() { u.notices.Close() })
	return u
}

// activate does what the service unit says, and waits for its readiness notice.
func (u unit) activate() *testenv.Process {
	t := u.sh.t
	cmd := exec.Command("sh", append([]string{"-c", `LISTEN_PID=$$ exec "$@"`, "sh"}, strings.Fields(u.settings["ExecStart"])...)...)
	cmd.Env = append(u.sh.command().Env, "LISTEN_FDS=1", "NOTIFY_SOCKET="+u.sh.path("notify"))
	cmd.Env, cmd.ExtraFiles = append(cmd.Env, strings.Fields(u.settings["Environment"])...), []*os.File{u.socket}
	p := testenv.Start(t, cmd)
	require.NoError(t, u.notices.SetDeadline(time.Now().Add(time.Minute)))
	notice := make([]byte, 64)
	n, err := u.notices.Read(notice)
	require.NoError(t, err)
	require.Equal(t, "READY=1\n", string(notice[:n]))
	return p
}

func TestSystemd_ActivatesTheBroker(t *testing.T) {
	for _, name := range []string{"user/transom-broker", "system/transom-broker"} {
		t.Run(name, func(t *testing.T) {
			sh := brokerShell(t)
			sh.writeFile("notes.toml", leastManifest)
			u := listenAsSystemd(sh, name)
			client := testenv.Start(t, sh.command(firstTitle...))
			broker := u.activate()
			assert.Equal(t, firstTitleRow, client.Line())
			environment, err := os.ReadFile(fmt.Sprintf("/proc/%d/environ", sh.providerPID("notes")))
			require.NoError(t, err)
			assert.False(t, regexp.MustCompile("LISTEN_FDS|NOTIFY_SOCKET").Match(environment), "they were the broker's alone")

			broker.Signal(syscall.SIGTERM)
			require.NoError(t, broker.Wait())
			client = testenv.Start(t, sh.command("list"))
			u.activate()
			assert.Contains(t, client.Line(), "notes")
		})
	}
}

func TestSystemd_ActivatesAProviderAgainAfterItsIdleExit(t *testing.T) {
	for _, name := range []string{"user/transom-notes", "system/transom-notes"} {
		t.Run(name, func(t *testing.T) {
			sh := brokerShell(t)
			u := listenAsSystemd(sh, name)
			for range 2 {
				client := testenv.Start(t, sh.command(firstTitle...))
				provider := u.activate()
				assert.Equal(t, firstTitleRow, client.Line())
				require.NoError(t, provider.Wait())
				sh.prints("", "list")
			}
		})
	}
}

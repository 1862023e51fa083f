package main

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"
)

// postgresSettings keep the tables in memory and background work out of the
// timings. Durability stays as it is.
var postgresSettings = []string{
	"listen_addresses=", "unix_socket_permissions=0700", "shared_buffers=1GB", "max_wal_size=4GB",
	"checkpoint_timeout=1h", "autovacuum=off", "jit=off", "wal_level=minimal", "max_wal_senders=0",
}

// postgres starts a new server the first time. Its address is the folder of its socket.
func (l *lab) postgres() (endpoint, error) {
	return l.once("postgres", func() (endpoint, error) {
		dir, err := l.tempDir()
		if err != nil {
			return endpoint{}, err
		}
		command, err := postgresCommands(dir)
		if err != nil {
			return endpoint{}, err
		}
		if out, err := command("initdb", "--no-sync", "--auth=trust", "--username=bench", "--encoding=UTF8").CombinedOutput(); err != nil {
			return endpoint{}, fmt.Errorf("initdb: %w: %s", err, out)
		}
		server := command("postgres", "-k", dir)
		for _, setting := range postgresSettings {
			server.Args = append(server.Args, "-c", setting)
		}
		return endpoint{address: dir}, l.runPostgres(server, dir)
	})
}

func (l *lab) runPostgres(server *exec.Cmd, dir string) error {
	var log bytes.Buffer
	server.Stderr = &log
	if err := server.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() { _ = server.Wait(); close(exited) }() // an early exit is reported below
	l.atClose(func() error {
		_ = server.Process.Signal(syscall.SIGQUIT) // at once, but with its children; fails if it has gone
		<-exited
		return nil
	})
	for deadline := time.After(time.Minute); ; {
		conn, err := connectPostgres(dir)
		if err == nil {
			l.versions = append(l.versions, "PostgreSQL "+strings.Fields(conn.PgConn().ParameterStatus("server_version"))[0])
			return conn.Close(background)
		}
		select {
		case <-exited:
			return fmt.Errorf("postgres exited: %s", &log)
		case <-deadline:
			return err
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// postgresCommands finds the server's programs, and who may run them on dir.
func postgresCommands(dir string) (func(name string, args ...string) *exec.Cmd, error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // Debian keeps them off the PATH
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		return nil, unavailable("needs PostgreSQL's initdb")
	}
	attributes := syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGQUIT}
	if os.Geteuid() == 0 {
		u, err := user.Lookup("postgres")
		if err != nil {
			return nil, unavailable("needs the user postgres, since PostgreSQL does not run as root")
		}
		uid, uidErr := strconv.Atoi(u.Uid)
		gid, gidErr := strconv.Atoi(u.Gid)
		if err := errors.Join(uidErr, gidErr, os.Chown(dir, uid, gid)); err != nil {
			return nil, err
		}
		attributes.Credential = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	}
	return func(name string, args ...string) *exec.Cmd {
		program := filepath.Join(filepath.Dir(found[len(found)-1]), name)
		cmd := exec.Command(program, append([]string{"-D", filepath.Join(dir, "data")}, args...)...)
		cmd.Dir, cmd.Env, cmd.SysProcAttr = dir, []string{"LC_ALL=C"}, &attributes
		return cmd
	}, nil
}

func connectPostgres(dir string) (*pgx.Conn, error) {
	return pgx.Connect(background, fmt.Sprintf("host='%s' port=5432 user=bench dbname=postgres", dir))
}

package demo

import (
	"bufio"
	"context"
	"database/sql"
	_ "embed"
	"errors"
	"io"
	"net/url"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"

	_ "github.com/mattn/go-sqlite3" // the file is made as any other program would make it

	"github.com/transom/transom/errcode"
)

//go:embed articles.sql
var articlesSQL string

func createDatabase(ctx context.Context, path string) error {
	db, err := sql.Open("sqlite3", (&url.URL{Scheme: "file", Path: path}).String())
	if err != nil {
		return err
	}
	_, err = db.ExecContext(ctx, articlesSQL)
	return errors.Join(err, db.Close())
}

// A provider is the second process.
type provider struct {
	cmd      *exec.Cmd
	messages *bufio.Reader
}

// startProvider makes the database in dir, and returns once it is served.
func startProvider(ctx context.Context, program, dir string) (*provider, error) {
	file := filepath.Join(dir, "articles.db")
	if err := createDatabase(ctx, file); err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, program, "serve", file, "--dir", dir)
	cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	stderr, err := cmd.StderrPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &provider{cmd, bufio.NewReader(stderr)}
	var said strings.Builder
	for {
		line, err := p.messages.ReadString('\n')
		if strings.HasPrefix(line, "transom: serving ") {
			return p, nil
		}
		if said.WriteString(line); err != nil {
			return nil, errcode.Unavailable.Errorf("the provider did not start (%w): %s", cmd.Wait(), strings.TrimSpace(said.String()))
		}
	}
}

func (p *provider) stop() error {
	_ = p.cmd.Process.Signal(syscall.SIGTERM) // Wait tells if it has gone already
	said, _ := io.ReadAll(p.messages)
	if err := p.cmd.Wait(); err != nil {
		return errcode.Dead.Errorf("the provider failed (%w): %s", err, strings.TrimSpace(string(said)))
	}
	return nil
}

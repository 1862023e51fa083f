package broker

import (
	"bytes"
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/internal/policyfile"
	"github.com/transom/transom/internal/appdir"
	"github.com/transom/transom/internal/config"
	"github.com/transom/transom/internal/textfile"
)

const (
	defaultIdle         = time.Minute
	defaultStartTimeout = 10 * time.Second
	never               = time.Duration(1<<63 - 1)
)

// A manifest is one provider's declaration, checked. It is never modified.
type manifest struct {
	Declaration
	path         string
	policyFile   string
	command      []string // nil for a database
	process      string
	user         providerUser
	initOrder    int
	multiprocess bool
	idle         time.Duration
	startTimeout time.Duration
}

// manifestFile is a manifest as written.
type manifestFile struct {
	Authority    *string            `toml:"authority"`
	Authorities  []string           `toml:"authorities"`
	Database     string             `toml:"database"`
	ReadOnly     bool               `toml:"read_only"`
	Create       bool               `toml:"create"`
	AllowSchema  bool               `toml:"allow_schema"`
	Files        string             `toml:"files"`
	Command      []string           `toml:"command"`
	Process      string             `toml:"process"`
	InitOrder    int                `toml:"init_order"`
	Multiprocess bool               `toml:"multiprocess"`
	Idle         scalar             `toml:"idle_time"`
	StartTimeout scalar             `toml:"start_timeout"`
	User         scalar             `toml:"user"`
	Access       *policyfile.Policy `toml:"access"`
	Policy       *string            `toml:"policy"`
	Grants       string             `toml:"grants"`
	Apps         map[string]string  `toml:"apps"`
}

// A scalar is a value that may be written with or without quotes.
type scalar struct {
	text string
	set  bool
}

func (s *scalar) UnmarshalText(text []byte) error {
	*s = scalar{string(text), true}
	return nil
}

// loadManifest reads the manifest at an absolute path. Its errors open with
// the path and, for a mistake inside, the line.
func loadManifest(path string) (*manifest, error) {
	if err := checkSource(path); err != nil {
		return nil, err
	}
	var f manifestFile
	if err := config.Decode(path, &f); err != nil {
		return nil, err
	}
	m := &manifest{path: path, initOrder: f.InitOrder, multiprocess: f.Multiprocess}
	for _, take := range []func(manifestFile) error{m.takeAuthorities, m.takeProgram, m.takeTimes, m.takeUser, m.takePolicy, m.takeApps} {
		if err := take(f); err != nil {
			return nil, err
		}
	}
	return m, nil
}

func (m *manifest) takeAuthorities(f manifestFile) error {
	m.Authorities = f.Authorities
	if f.Authority != nil {
		if f.Authorities != nil {
			return m.errorf("authorities", `give "authority" or "authorities", not both`)
		}
		m.Authorities = []string{*f.Authority}
	}
	if len(m.Authorities) == 0 {
		return m.errorf("authorities", `no authority is declared; add authority = "NAME"`)
	}
	for i, authority := range m.Authorities {
		switch {
		case authority == "":
			return m.authorityErrorf("an authority is empty")
		case authority != strings.TrimSpace(authority):
			return m.authorityErrorf("the authority %q begins or ends with a space", authority)
		case strings.Contains(authority, "://"):
			return m.authorityErrorf("the authority %q is a URI; give only the name that follows content://", authority)
		case slices.Contains(m.Authorities[:i], authority):
			return m.authorityErrorf("the authority %q is listed twice", authority)
		}
	}
	return nil
}

func (m *manifest) takeProgram(f manifestFile) error {
	switch {
	case f.Database != "" && f.Command != nil:
		return m.errorf("command", `give "database" or "command", not both`)
	case f.Command != nil && (len(f.Command) == 0 || f.Command[0] == ""):
		return m.errorf("command", "the command names no program")
	case f.Database == "" && f.Command == nil:
		return m.errorf("database", `there is nothing to run; add database = "FILE" or command = ["PROGRAM"]`)
	case f.Database == "" && f.ReadOnly:
		return m.errorf("read_only", `"read_only" applies only to a database`)
	case f.Database == "" && f.Create:
		return m.errorf("create", `"create" applies only to a database`)
	case f.Database == "" && f.AllowSchema:
		return m.errorf("allow_schema", `"allow_schema" applies only to a database`)
	case f.ReadOnly && f.Create:
		return m.errorf("create", `a database cannot be both created and read-only`)
	case f.Database == "" && f.Files != "":
		return m.errorf("files", `"files" applies only to a database`)
	}
	m.Database, m.ReadOnly, m.Files = m.resolve(f.Database), f.ReadOnly, m.resolve(f.Files)
	m.Create, m.AllowSchema = f.Create, f.AllowSchema
	m.process = cmp.Or(f.Process, strings.TrimSuffix(filepath.Base(m.path), filepath.Ext(m.path)))
	if m.command = f.Command; m.command != nil && strings.Contains(m.command[0], "/") {
		m.command[0] = m.resolve(m.command[0])
	}
	return nil
}

func (m *manifest) takeTimes(f manifestFile) (err error) {
	if m.startTimeout, err = m.duration("start_timeout", f.StartTimeout, defaultStartTimeout); err != nil {
		return err
	}
	if m.idle = never; f.Idle.text != "never" {
		if m.idle, err = m.duration("idle_time", f.Idle, defaultIdle); err != nil {
			return fmt.Errorf(`%w, or "never"`, err)
		}
	}
	return nil
}

func (m *manifest) duration(key string, value scalar, standard time.Duration) (time.Duration, error) {
	if !value.set {
		return standard, nil
	}
	d, err := time.ParseDuration(value.text)
	if err != nil || d <= 0 {
		return 0, m.errorf(key, `%q cannot be %q; it needs a time above zero with a unit, such as "30s" or "5m"`, key, value.text)
	}
	return d, nil
}

func (m *manifest) takeUser(f manifestFile) (err error) {
	if m.user = (providerUser{uid: os.Geteuid(), gid: os.Getegid()}); !f.User.set {
		return nil
	}
	if m.user, err = lookupAccount(f.User.text); err != nil {
		return m.errorf("user", "%w", err)
	}
	if m.user.foreign() && os.Geteuid() != 0 {
		return m.errorf("user", "only a broker run by root can start a provider as user %q", f.User.text)
	}
	return nil
}

func (m *manifest) takePolicy(f manifestFile) (err error) {
	switch {
	case f.Policy != nil && *f.Policy == "":
		return m.errorf("policy", "the policy names no file")
	case f.Access != nil && f.Policy != nil:
		return m.errorf("policy", `give "policy" or an [access] table, not both`)
	case f.Access != nil:
		m.Policy = f.Access.Content()
		if _, err := m.publication(nil).Admits(binderlike.Self()); err != nil {
			return m.errorf("access", "%w", err)
		}
	case f.Policy != nil:
		m.policyFile = m.resolve(*f.Policy)
		if err = checkSource(m.policyFile); err == nil {
			m.Policy, err = ReadPolicy(m.policyFile)
		}
		if err != nil {
			return m.errorf("policy", "%w", err)
		}
	}
	m.GrantsFile = m.resolve(f.Grants)
	return nil
}

func (m *manifest) takeApps(f manifestFile) error {
	if len(f.Apps) == 0 {
		return nil
	}
	m.Apps = map[string]string{}
	for name, dir := range f.Apps {
		m.Apps[name] = m.resolve(dir)
	}
	if err := appdir.Check(m.Apps); err != nil {
		return m.errorf("apps", "%w", err)
	}
	return nil
}

// ReadPolicy reads an access policy from a TOML file, such as a manifest's
// "policy" names, and checks all that can be checked without the provider. A
// mistake in the file is errcode.Invalid, and its message opens with the path.
func ReadPolicy(path string) (content.Policy, error) { return policyfile.Read(path) }

// resolve makes a path absolute, and leaves an empty one empty.
func (m *manifest) resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(m.path), path)
}

// errorf places a mistake at the line of a top-level key, or at line 1 if the
// key is missing.
func (m *manifest) errorf(key, format string, args ...any) error {
	return errcode.Invalid.Errorf("%s:%d: %w", m.path, max(1, m.lineOf(key)), fmt.Errorf(format, args...))
}

func (m *manifest) authorityErrorf(format string, args ...any) error {
	if m.lineOf("authority") > 0 {
		return m.errorf("authority", format, args...)
	}
	return m.errorf("authorities", format, args...)
}

// lineOf returns the first line that begins with a key, or 0.
func (m *manifest) lineOf(key string) int {
	text, _ := textfile.ReadFile(m.path) // a file that has since gone has no lines
	var p unstable.Parser
	for p.Reset(text); p.NextExpression(); {
		if parts := p.Expression().Key(); parts.Next() && string(parts.Node().Data) == key {
			return 1 + bytes.Count(text[:parts.Node().Raw.Offset], []byte("\n"))
		}
	}
	return 0
}

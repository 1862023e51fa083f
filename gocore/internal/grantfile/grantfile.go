// Package grantfile owns the file in which grants outlast a provider: its
// format, the checks on who could have written it, and replacing it safely.
// What a grant allows is for package content to say.
package grantfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
	"github.com/transom/transom/internal/textfile"
)

// A file has the lowest version that can hold its grants, so that an older
// release goes on reading it until an app holds or gives one.
const (
	usersVersion = 1
	appsVersion  = 2
)

// MaxSize is the most bytes that a file may have.
const MaxSize = 64 << 20

// The endings of the files that lie beside a grants file.
const (
	DraftSuffix = ".new"  // the next contents, until they are renamed into place
	LockSuffix  = ".lock" // locked by whoever is rewriting the file
)

// A Store is the path of a grants file. The empty Store holds no grants.
// Several publications, in any processes, may share one.
type Store string

// A Stored grant is one right of one user or app, as the file keeps it.
type Stored struct {
	URI     string
	Prefix  bool
	Holder  principal.ID
	Right   string
	Expires time.Time // zero for never
	Giver   binderlike.Identity
}

type grantDocument struct {
	Version int           `json:"version"`
	Grants  []grantRecord `json:"grants"`
}

type grantRecord struct {
	URI    string `json:"uri"`
	Prefix bool   `json:"prefix,omitzero"`
	principalRecord
	Right   string       `json:"right"`
	Expires time.Time    `json:"expires,omitzero"`
	By      *giverRecord `json:"by"`
}

// giverRecord has the giver's groups because its own right may come from one.
type giverRecord struct {
	principalRecord
	GID    *uint32 `json:"gid,omitempty"`
	Groups []int   `json:"groups,omitempty"`
}

// A principalRecord has exactly one of its fields.
type principalRecord struct {
	UID *uint32 `json:"uid,omitempty"`
	App *string `json:"app,omitempty"`
}

func recordOf(id principal.ID) principalRecord {
	if id.App != "" {
		return principalRecord{App: &id.App}
	}
	return principalRecord{UID: new(uint32(id.UID))}
}

func (r principalRecord) id(version int) (id principal.ID, err error) {
	switch {
	case r.App == nil && r.UID == nil:
		return id, errors.New("a uid is missing")
	case r.App == nil:
		return principal.User(int(*r.UID)), nil
	case r.UID != nil:
		return id, errors.New("it has both a uid and an app")
	case version < appsVersion:
		return id, fmt.Errorf("version %d cannot name an app", version)
	}
	return principal.App(*r.App), principal.CheckApp(*r.App)
}

func (d *grantDocument) add(g Stored) {
	by := &giverRecord{principalRecord: recordOf(principal.Of(g.Giver.UID, g.Giver.App))}
	if by.App == nil {
		by.GID, by.Groups = new(uint32(g.Giver.GID)), g.Giver.Groups
	}
	r := grantRecord{URI: g.URI, Prefix: g.Prefix, principalRecord: recordOf(g.Holder), Right: g.Right, Expires: g.Expires, By: by}
	if r.App != nil || by.App != nil {
		d.Version = appsVersion
	}
	d.Grants = append(d.Grants, r)
}

func (r grantRecord) offerTo(take func(Stored) error, version int) error {
	by := cmp.Or(r.By, &giverRecord{})
	holder, err := r.id(version)
	giver, giverErr := by.id(version)
	if err := cmp.Or(err, giverErr); err != nil {
		return err
	}
	g := Stored{
		URI: r.URI, Prefix: r.Prefix, Holder: holder, Right: r.Right, Expires: r.Expires.UTC(),
		Giver: binderlike.Identity{UID: giver.UID, App: giver.App, Groups: by.Groups},
	}
	if by.GID != nil {
		g.Giver.GID = int(*by.GID)
	}
	return take(g)
}

// CheckPrivate refuses a file in which another user could have written itself a grant.
func (f Store) CheckPrivate() error {
	var st syscall.Stat_t
	if f == "" || syscall.Stat(string(f), &st) != nil {
		return nil // Read reports any failure that matters
	}
	if st.Uid != 0 && int(st.Uid) != os.Geteuid() {
		return errcode.Denied.Errorf("the grants file %s belongs to uid %d, not to the provider's user", f, st.Uid)
	}
	if st.Mode&0o022 != 0 {
		return errcode.Denied.Errorf("the grants file %s can be written by other users; give it mode 600", f)
	}
	return nil
}

// Read calls take for each grant. A missing file has none. An error from take
// says that the grant is malformed, and is reported as damage to the file.
func (f Store) Read(take func(Stored) error) error {
	if f == "" {
		return nil
	}
	data, err := f.text()
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return fmt.Errorf("read the grants file: %w", err)
	}
	doc, err := f.decode(data)
	if err != nil {
		return err
	}
	for i, r := range doc.Grants {
		if err := r.offerTo(take, doc.Version); err != nil {
			return f.damaged(fmt.Errorf("grant %d: %w", i+1, err))
		}
	}
	return nil
}

// text is wary because a broker, as root, reads files that other users own.
func (f Store) text() ([]byte, error) {
	file, err := os.OpenFile(string(f), os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOFOLLOW|syscall.O_NOCTTY, 0)
	if errors.Is(err, syscall.ELOOP) {
		return nil, errcode.Invalid.Errorf("%s is a symbolic link; name the file itself", f)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > MaxSize {
		return nil, errcode.Invalid.Errorf("%s is not a regular file of at most %d MiB", f, MaxSize>>20)
	}
	data, err := io.ReadAll(textfile.NewReader(io.LimitReader(file, info.Size())))
	if errors.Is(err, errcode.Invalid) {
		err = errcode.Corrupt.Errorf("%s: %w", f, err)
	}
	return data, err
}

func (f Store) decode(data []byte) (doc grantDocument, err error) {
	// The version is read alone, since a newer file may have any other shape.
	var head struct{ Version int }
	switch err := json.Unmarshal(data, &head); {
	case err != nil:
		return doc, f.damaged(err)
	case head.Version > appsVersion:
		return doc, errcode.Unsupported.Errorf("the grants file %s has version %d, and this release reads only up to version %d", f, head.Version, appsVersion)
	case head.Version < 1:
		return doc, f.damaged(errors.New("it has no version"))
	}
	// An unknown key could be a misspelt expiry.
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	if err := d.Decode(&doc); err != nil {
		return doc, f.damaged(err)
	}
	return doc, nil
}

func (f Store) damaged(cause error) error {
	return errcode.Corrupt.Errorf("the grants file %s is damaged (%w); mend it, or remove it to drop its grants", f, cause)
}

// Replace puts grants in the place of those that stale picks, and returns once
// that is on disk. It never overwrites a file that it cannot read.
func (f Store) Replace(stale func(Stored) (bool, error), grants []Stored) error {
	lock, err := lockFile(string(f) + LockSuffix)
	if err != nil {
		return fmt.Errorf("lock the grants file: %w", err)
	}
	defer lock.Close()
	if err := f.CheckPrivate(); err != nil {
		return err
	}
	doc := grantDocument{Version: usersVersion, Grants: []grantRecord{}}
	if err := f.Read(func(g Stored) error {
		drop, err := stale(g)
		if !drop {
			doc.add(g)
		}
		return err
	}); err != nil {
		return err
	}
	for _, g := range grants {
		doc.add(g)
	}
	data, err := json.MarshalIndent(doc, "", "  ")
	if len(data) >= MaxSize {
		err = errcode.Limit.Errorf("it would be larger than %d MiB", MaxSize>>20)
	}
	if err == nil {
		err = replaceFile(string(f), append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("write the grants file: %w", err)
	}
	return nil
}

// lockFile waits a few seconds at most. Closing the file unlocks it.
func lockFile(path string) (*os.File, error) {
	lock, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|syscall.O_NOFOLLOW, 0o600)
	if err != nil {
		return nil, err
	}
	for range 1000 {
		err = syscall.Flock(int(lock.Fd()), syscall.LOCK_EX|syscall.LOCK_NB)
		if err == nil {
			return lock, nil
		}
		if !errors.Is(err, syscall.EWOULDBLOCK) {
			break
		}
		time.Sleep(5 * time.Millisecond)
		err = errcode.Busy.Errorf("another process holds %s", path)
	}
	lock.Close()
	return nil, err
}

// replaceFile leaves either the old contents or the new, whenever the machine stops.
func replaceFile(path string, data []byte) error {
	draft := path + DraftSuffix
	_ = os.Remove(draft) // left by a crash; if it stays, the next step says so
	f, err := os.OpenFile(draft, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if err = cmp.Or(err, f.Sync(), f.Close()); err == nil {
		err = os.Rename(draft, path)
	}
	if err != nil {
		_ = os.Remove(draft)
		return err
	}
	dir, err := os.Open(filepath.Dir(path))
	if err != nil {
		return err
	}
	defer dir.Close()
	return dir.Sync()
}

package content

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
	"slices"
	"syscall"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/textfile"
)

const (
	grantFileVersion = 1
	maxGrantFileSize = 64 << 20
	grantDraftSuffix = ".new"  // the next contents, until they are renamed into place
	grantLockSuffix  = ".lock" // locked by whoever is rewriting the file
)

// A grantFile keeps the persistent grants of some authorities. Those of other
// authorities are left as they are, so publications can share a file.
type grantFile struct {
	path        string // "" for none
	authorities []string
}

type grantDocument struct {
	Version int           `json:"version"`
	Grants  []grantRecord `json:"grants"`
}

type grantRecord struct {
	URI     string       `json:"uri"`
	Prefix  bool         `json:"prefix,omitzero"`
	UID     *uint32      `json:"uid"`
	Right   string       `json:"right"`
	Expires time.Time    `json:"expires,omitzero"`
	By      *giverRecord `json:"by"`
}

// giverRecord has the giver's groups because its own right may come from one.
type giverRecord struct {
	UID    *uint32 `json:"uid"`
	GID    uint32  `json:"gid"`
	Groups []int   `json:"groups,omitempty"`
}

func recordOf(h heldGrant) grantRecord {
	return grantRecord{
		URI: h.uri.String(), Prefix: h.prefix, UID: new(uint32(h.holder)), Right: h.right.String(), Expires: h.expires,
		By: &giverRecord{UID: new(uint32(h.giver.UID)), GID: uint32(h.giver.GID), Groups: h.giver.Groups},
	}
}

func (r grantRecord) grant() (heldGrant, error) {
	u, err := ParseURI(r.URI)
	right := map[string]Right{"read": Read, "write": Write}[r.Right]
	switch {
	case err != nil:
		return heldGrant{}, err
	case u != bareURI(u):
		return heldGrant{}, fmt.Errorf("the URI %q has a user or parameters", r.URI)
	case right == 0:
		return heldGrant{}, fmt.Errorf("the right %q is neither read nor write", r.Right)
	case r.UID == nil || r.By == nil || r.By.UID == nil:
		return heldGrant{}, errors.New("a uid is missing")
	}
	return heldGrant{
		grantScope: grantScope{uri: u, prefix: r.Prefix, holder: int(*r.UID), right: right},
		persist:    true, expires: r.Expires.UTC(),
		giver: binderlike.Identity{UID: int(*r.By.UID), GID: int(r.By.GID), Groups: r.By.Groups},
	}, nil
}

// checkPrivate refuses a file in which another user could have written itself a grant.
func (f grantFile) checkPrivate() error {
	var st syscall.Stat_t
	if f.path == "" || syscall.Stat(f.path, &st) != nil {
		return nil // read reports any failure that matters
	}
	if st.Uid != 0 && int(st.Uid) != os.Geteuid() {
		return errcode.Denied.Errorf("the grants file %s belongs to uid %d, not to the provider's user", f.path, st.Uid)
	}
	if st.Mode&0o022 != 0 {
		return errcode.Denied.Errorf("the grants file %s can be written by other users; give it mode 600", f.path)
	}
	return nil
}

// read returns the file's grants for these authorities, and for others.
func (f grantFile) read() (ours, others []heldGrant, err error) {
	if f.path == "" {
		return nil, nil, nil
	}
	data, err := f.text()
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil, nil
	} else if err != nil {
		return nil, nil, fmt.Errorf("read the grants file: %w", err)
	}
	doc, err := f.decode(data)
	if err != nil {
		return nil, nil, err
	}
	for i, r := range doc.Grants {
		h, err := r.grant()
		if err != nil {
			return nil, nil, f.damaged(fmt.Errorf("grant %d: %w", i+1, err))
		}
		if slices.Contains(f.authorities, h.uri.Authority()) {
			ours = append(ours, h)
		} else {
			others = append(others, h)
		}
	}
	return ours, others, nil
}

// text is wary because a broker, as root, reads files that other users own.
func (f grantFile) text() ([]byte, error) {
	file, err := os.OpenFile(f.path, os.O_RDONLY|syscall.O_NONBLOCK|syscall.O_NOFOLLOW|syscall.O_NOCTTY, 0)
	if errors.Is(err, syscall.ELOOP) {
		return nil, errcode.Invalid.Errorf("%s is a symbolic link; name the file itself", f.path)
	} else if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() || info.Size() > maxGrantFileSize {
		return nil, errcode.Invalid.Errorf("%s is not a regular file of at most %d MiB", f.path, maxGrantFileSize>>20)
	}
	data, err := io.ReadAll(textfile.NewReader(io.LimitReader(file, info.Size())))
	if errors.Is(err, errcode.Invalid) {
		err = errcode.Corrupt.Errorf("%s: %w", f.path, err)
	}
	return data, err
}

func (f grantFile) decode(data []byte) (doc grantDocument, err error) {
	// The version is read alone, since a newer file may have any other shape.
	var head struct{ Version int }
	switch err := json.Unmarshal(data, &head); {
	case err != nil:
		return doc, f.damaged(err)
	case head.Version > grantFileVersion:
		return doc, errcode.Unsupported.Errorf("the grants file %s has version %d, and this release reads only version %d", f.path, head.Version, grantFileVersion)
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

func (f grantFile) damaged(cause error) error {
	return errcode.Corrupt.Errorf("the grants file %s is damaged (%w); mend it, or remove it to drop its grants", f.path, cause)
}

// write replaces these authorities' grants, and returns once that is on disk.
// It never overwrites a file that it cannot read.
func (f grantFile) write(ours []heldGrant) error {
	lock, err := lockGrantFile(f.path + grantLockSuffix)
	if err != nil {
		return fmt.Errorf("lock the grants file: %w", err)
	}
	defer lock.Close()
	if err := f.checkPrivate(); err != nil {
		return err
	}
	_, others, err := f.read()
	if err != nil {
		return err
	}
	doc := grantDocument{Version: grantFileVersion, Grants: []grantRecord{}}
	for _, h := range append(others, ours...) {
		doc.Grants = append(doc.Grants, recordOf(h))
	}
	data, err := json.MarshalIndent(doc, "", "  ")
	if len(data) >= maxGrantFileSize {
		err = errcode.Limit.Errorf("it would be larger than %d MiB", maxGrantFileSize>>20)
	}
	if err == nil {
		err = replaceFile(f.path, append(data, '\n'))
	}
	if err != nil {
		return fmt.Errorf("write the grants file: %w", err)
	}
	return nil
}

// lockGrantFile waits a few seconds at most. Closing the file unlocks it.
func lockGrantFile(path string) (*os.File, error) {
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
	draft := path + grantDraftSuffix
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

package broker

import (
	"path/filepath"

	"github.com/transom/transom/internal/appdir"
)

// exposes names a file of other that lies in the folder which m serves, or
// returns "". Whoever could write there could widen a policy, or have the
// broker run a command. A provider refuses its own database and grants itself.
func (m *manifest) exposes(other *manifest) string {
	paths := []string{filepath.Dir(other.path), other.path, other.policyFile}
	if other != m {
		paths = append(paths, other.Database, other.GrantsFile)
	}
	if other.command != nil && filepath.IsAbs(other.command[0]) {
		paths = append(paths, other.command[0])
	}
	for _, path := range paths {
		if appdir.Inside(m.Files, path) {
			return path
		}
	}
	return ""
}

// checkExposure refuses a manifest whose folder holds what any of all depends on.
func (m *manifest) checkExposure(all ...*manifest) error {
	if m.Files == "" {
		return nil
	}
	for _, other := range all {
		if path := m.exposes(other); path != "" {
			return m.errorf("files", "the folder would give its users %s, on which %s depends; serve another folder", path, filepath.Base(other.path))
		}
	}
	return nil
}

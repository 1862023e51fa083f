package broker

import (
	"maps"
	"path/filepath"
	"slices"

	"github.com/transom/transom/internal/appdir"
)

// sources lists what the broker obeys for m. Whoever could write there could
// widen a policy, or have the broker run a command.
func (m *manifest) sources() []string {
	paths := []string{filepath.Dir(m.path), m.path, m.policyFile}
	if m.command != nil && filepath.IsAbs(m.command[0]) {
		paths = append(paths, m.command[0])
	}
	return paths
}

// exposes names a file of other that lies in the folder which m serves, or
// returns "". A provider refuses its own database and grants itself.
func (m *manifest) exposes(other *manifest) string {
	paths := slices.AppendSeq(other.sources(), maps.Values(other.Apps))
	if other != m {
		paths = append(paths, other.Database, other.GrantsFile)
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

// checkAppExposure is checkExposure for the folders of m's apps, which must not
// hold the runtime directory either.
func (m *manifest) checkAppExposure(runtimeDir string, all ...*manifest) error {
	if m.Apps == nil {
		return nil
	}
	private := []string{runtimeDir}
	for _, other := range all {
		private = append(append(private, other.sources()...), other.Database, other.GrantsFile, other.Files)
	}
	slices.Sort(private)
	if err := appdir.Check(m.Apps, slices.Compact(private)...); err != nil {
		return m.errorf("apps", "%w", err)
	}
	return nil
}

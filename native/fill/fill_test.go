package fill

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

// A prototype or constant that differs from SQLite's own is a redefinition.
const agreement = `
#include "sqlite3-binding.h"
#include "sqlite_api.h"
#include <stddef.h>
#define SAME_PLACE(ours, theirs, m) \
	_Static_assert(offsetof(struct ours, m) == offsetof(theirs, m) && sizeof(struct ours) == sizeof(theirs), #m)
SAME_PLACE(tf_file_methods, sqlite3_io_methods, xRead);
SAME_PLACE(tf_file_methods, sqlite3_io_methods, xTruncate);
SAME_PLACE(tf_file_methods, sqlite3_io_methods, xFileSize);
SAME_PLACE(tf_file_methods, sqlite3_io_methods, xShmMap);
SAME_PLACE(tf_vfs, sqlite3_vfs, xOpen);
SAME_PLACE(tf_mem_methods, sqlite3_mem_methods, xShutdown);
SAME_PLACE(tf_pcache_methods, sqlite3_pcache_methods2, xFetch);
SAME_PLACE(tf_fts5_extension, Fts5ExtensionApi, xInst);
SAME_PLACE(tf_fts5_api, fts5_api, xCreateFunction);
`

func TestPrototypes_AgreeWithTheLinkedSQLite(t *testing.T) {
	dir, err := exec.Command(testenv.Need(t, "go"), "list", "-f", "{{.Dir}}", "github.com/mattn/go-sqlite3").Output()
	require.NoError(t, err)
	cc := exec.Command(testenv.Need(t, "cc"), "-Werror", "-fsyntax-only", "-I.", "-I"+strings.TrimSpace(string(dir)), "-xc", "-")
	cc.Stdin = strings.NewReader(agreement)
	out, err := cc.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

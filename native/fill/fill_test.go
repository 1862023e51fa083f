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
#define SAME_PLACE(m) _Static_assert(offsetof(struct tf_file_methods, m) == offsetof(sqlite3_io_methods, m), #m)
SAME_PLACE(xRead);
SAME_PLACE(xShmMap);
`

func TestPrototypes_AgreeWithTheLinkedSQLite(t *testing.T) {
	dir, err := exec.Command(testenv.Need(t, "go"), "list", "-f", "{{.Dir}}", "github.com/mattn/go-sqlite3").Output()
	require.NoError(t, err)
	cc := exec.Command(testenv.Need(t, "cc"), "-Werror", "-fsyntax-only", "-I.", "-I"+strings.TrimSpace(string(dir)), "-xc", "-")
	cc.Stdin = strings.NewReader(agreement)
	out, err := cc.CombinedOutput()
	require.NoError(t, err, "%s", out)
}

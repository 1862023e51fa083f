package interop

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/internal/testenv"
)

func TestCLibrary_ReadsWritesAndObserves(t *testing.T) {
	native, program := filepath.Join(testenv.Root(t), "native"), filepath.Join(t.TempDir(), "client")
	args := []string{
		"-D_GNU_SOURCE", "-D_FILE_OFFSET_BITS=64", fmt.Sprint("-DITEM_COUNT=", itemCount), fmt.Sprint("-DWIDE=", wide),
		"-I", filepath.Join(native, "include"), "-o", program, "testdata/client.c",
	}
	if runtime.GOARCH == "386" {
		args = append(args, "-m32")
	}
	for _, pattern := range []string{"*.c", "client/*.c"} {
		sources, err := filepath.Glob(filepath.Join(native, pattern))
		require.NoError(t, err)
		args = append(args, sources...)
	}
	out, err := exec.Command(cmp.Or(os.Getenv("CC"), "cc"), args...).CombinedOutput()
	require.NoError(t, err, "%s", out)

	s := serve(t)
	out, err = exec.CommandContext(s.ctx, program, s.dir).CombinedOutput()
	require.NoError(t, err, "%s", out)
	require.Equal(t, []string{"parent", "child"}, s.titles())
}

package articles_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

func TestMain(m *testing.M) { testenv.Main(m, nil) }

func TestProviderAndClientWithoutCgo(t *testing.T) {
	dir := testenv.Dir(t)
	t.Setenv("TRANSOM_DIR", dir)
	provider := testenv.Build(t, "./examples/articles/provider")
	client := testenv.Build(t, "./examples/articles/client", "CGO_ENABLED=0")

	// The second round finds what the first one left in the file.
	for _, round := range []struct{ title, want string }{
		{"Windows", "added content://articles/item/1\nheard of [content://articles/item/1]\n1 \"Windows\"\n"},
		{"Cursors", "added content://articles/item/2\nheard of [content://articles/item/2]\n2 \"Cursors\"\n1 \"Windows\"\n"},
	} {
		t.Run(round.title, func(t *testing.T) {
			p := testenv.Start(t, exec.Command(provider, filepath.Join(dir, "articles.db")))
			t.Cleanup(func() {
				p.Signal(os.Interrupt)
				require.NoError(t, p.Wait())
			})
			r, err := content.NewResolver(content.WithDir(dir))
			require.NoError(t, err)
			testenv.Eventually(t, "the provider answers", func() bool {
				_, err := r.Status(t.Context(), "content://articles")
				return err == nil || p.Exited()
			})
			r.Close()
			audit.AtEnd(t, p, dir, "content://articles")

			c := testenv.Start(t, exec.Command(client, round.title))
			require.NoError(t, c.Wait())
			assert.Equal(t, round.want, c.Stdout())
		})
	}
}

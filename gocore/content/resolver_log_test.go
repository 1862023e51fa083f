package content_test

import (
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/contenttest"
)

func TestWithLogger_HearsOfConnections(t *testing.T) {
	_, dir := contenttest.Publish(t, content.Publication{Authorities: []string{"guests"}, Provider: new(guestBook)})
	file, err := os.Create(filepath.Join(t.TempDir(), "log"))
	require.NoError(t, err)
	defer file.Close()
	logger := slog.New(slog.NewTextHandler(file, &slog.HandlerOptions{Level: slog.LevelDebug}))
	r, err := content.NewResolver(content.WithDir(dir), content.WithLogger(logger))
	require.NoError(t, err)
	defer r.Close()

	_, err = r.Insert(t.Context(), "content://guests/book", content.Values{"name": "a traveller"})
	require.NoError(t, err)
	logged, err := os.ReadFile(file.Name())
	require.NoError(t, err)
	assert.Contains(t, string(logged), "msg=connected authority=guests")
}

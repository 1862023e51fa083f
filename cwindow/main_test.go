package cwindow_test

import (
	"fmt"
	"os"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/cwindow"
	"github.com/transom/transom/internal/testenv"
)

func TestMain(m *testing.M) {
	testenv.Main(m, map[string]func([]string) error{"region": useRegion})
}

// useRegion reads the region on descriptor 3, and writes to it twice.
func useRegion([]string) error {
	r, err := cwindow.AdoptRegion(os.NewFile(3, "inherited"))
	if err != nil {
		return err
	}
	defer r.Close()
	fmt.Printf("%s %s\n", r.Name(), must(r.View()))
	for range 2 {
		_, err := r.WriteAt([]byte("pong"), 0)
		fmt.Println(err)
		_, _ = fmt.Scanln()
	}
	return nil
}

func must[V any](v V, err error) V {
	if err != nil {
		panic(err)
	}
	return v
}

func readAll(t testing.TB, w *cwindow.Window) (rows [][]any) {
	t.Helper()
	for r := range w.NumRows() {
		row := make([]any, w.NumColumns())
		for c := range row {
			var err error
			row[c], err = w.Value(w.StartPosition()+r, c)
			require.NoError(t, err)
		}
		rows = append(rows, row)
	}
	return rows
}

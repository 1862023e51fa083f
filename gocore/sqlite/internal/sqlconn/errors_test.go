package sqlconn

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func TestExplain_SaysHowToGetFTS5(t *testing.T) {
	err := explainSQL("no such module: FTS5")
	require.ErrorIs(t, err, errcode.Unsupported)
	require.ErrorContains(t, err, "-tags sqlite_fts5")
}

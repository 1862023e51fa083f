package interop

import (
	"context"
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

// runStranger prints the first cell at the URI args[1] in the folder args[0], or the error's code.
func runStranger(args []string) error {
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	defer r.Close()
	c, err := r.Query(context.Background(), args[1], content.Query{})
	if err != nil {
		fmt.Print(errcode.Of(err))
		return nil
	}
	defer c.Close()
	c.Next()
	fmt.Print(c.Text(0))
	return c.Err()
}

func TestGrant_LetsAnotherUserIn(t *testing.T) {
	testenv.NeedRoot(t)
	s := serve(t)
	for _, uid := range []uint32{4001, 3_000_000_000} {
		read := func(uri string) string {
			out, err := testenv.As(testenv.Command(t, "stranger", s.dir, uri), int(uid), 4001).CombinedOutput()
			require.NoError(t, err, "%s", out)
			return string(out)
		}
		denied := errcode.Denied.Error()
		require.Equal(t, denied, read(items+"/7"))

		grant := content.Grant{
			URI: items + "/7", User: strconv.FormatUint(uint64(uid), 10), Rights: content.Read,
			Expires: time.Date(2200, 1, 2, 3, 4, 5, 6, time.UTC),
		}
		require.NoError(t, s.Grant(s.ctx, grant))
		require.Equal(t, "7", read(items+"/7"))
		require.Equal(t, denied, read(items+"/8"))
		listed, err := s.Grants(s.ctx, root)
		require.NoError(t, err)
		require.Equal(t, []content.Grant{grant}, listed)

		n, err := s.Revoke(s.ctx, items, grant.User, content.Read)
		require.NoError(t, err)
		require.Equal(t, 1, n)
		require.Equal(t, denied, read(items+"/7"))
	}
}

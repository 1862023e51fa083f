package robust

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// drain runs a statement and reads all its rows.
func drain(ctx context.Context, r *content.Resolver, sql string) error {
	c, err := r.QuerySQL(ctx, root, sql)
	if err != nil {
		return err
	}
	defer c.Close()
	for c.Next() {
	}
	return c.Err()
}

// asker is a role that takes lines of a verb and a statement, and prints "ok" or
// the error's code and text. It can "read" all the rows, "hold" a cursor on the
// first, "count" them, have a "crowd" of 16 connections read them, and "drop"
// the cursors that it holds.
func asker(args []string) error {
	ctx := context.Background()
	r, err := content.NewResolver(content.WithDir(args[0]))
	if err != nil {
		return err
	}
	var held []*cursor.Cursor
	lines := bufio.NewScanner(os.Stdin)
	for lines.Buffer(nil, mib); lines.Scan(); {
		var c *cursor.Cursor
		switch verb, sql, _ := strings.Cut(lines.Text(), " "); verb {
		case "read":
			err = drain(ctx, r, sql)
		case "crowd":
			err = drainAtOnce(ctx, args[0], sql)
		case "hold", "count":
			if c, err = r.QuerySQL(ctx, root, sql); err != nil {
				break
			}
			if held = append(held, c); verb == "count" {
				_, err = c.Count()
			} else if !c.Next() {
				err = c.Err()
			}
		case "drop":
			for _, c := range held {
				c.Close()
			}
			held, err = nil, nil
		}
		if err != nil {
			fmt.Printf("%v: %v\n", errcode.Of(err), err)
		} else {
			fmt.Println("ok")
		}
	}
	return r.Close()
}

// drainAtOnce returns one of the errors, if there are any.
func drainAtOnce(ctx context.Context, dir, sql string) error {
	var wg sync.WaitGroup
	failures := make(chan error, 16)
	for range cap(failures) {
		wg.Go(func() {
			r, err := content.NewResolver(content.WithDir(dir))
			if err == nil {
				defer r.Close()
				err = drain(ctx, r, sql)
			}
			if err != nil {
				failures <- err
			}
		})
	}
	wg.Wait()
	close(failures)
	return <-failures
}

// A guest is an asker that runs as another user.
type guest struct {
	*testenv.Process
	t *testing.T
}

func (s *site) guest(uid int) guest {
	testenv.NeedRoot(s.t)
	return guest{testenv.Start(s.t, testenv.As(testenv.Command(s.t, "asker", s.dir), uid, uid)), s.t}
}

func (g guest) ask(verb, sql string) string {
	g.Send(verb + " " + strings.ReplaceAll(sql, "\n", " "))
	return g.Line()
}

func (g guest) may(verb, sql string) {
	g.t.Helper()
	require.Equal(g.t, "ok", g.ask(verb, sql), sql)
}

func (g guest) mayNot(verb, sql, limit string) {
	g.t.Helper()
	require.Regexp(g.t, fmt.Sprintf("^%v: .*limit %s", errcode.Limit, limit), g.ask(verb, sql), sql)
}

// serveCapped lets everyone read and write. If a limit fails to hold, the
// provider runs out of memory or file size before the machine does.
func (s *site) serveCapped(flags ...string) *provider {
	p := s.serve(append(flags, "--allow-read", "*", "--allow-write", "*", "--allow-schema", "--no-sync")...)
	restrict(s.t, p.PID(), unix.RLIMIT_DATA, 2047*mib)
	restrict(s.t, p.PID(), unix.RLIMIT_FSIZE, 512*mib)
	return p
}

func (p *provider) awaitNone(counter string) {
	testenv.Eventually(p.site.t, counter+" is 0", func() bool { return p.status().Counters[counter] == 0 })
}

// list repeats an expression, with %d standing for its place.
func list(n int, separator, each string) string {
	parts := make([]string, n)
	for i := range parts {
		parts[i] = strings.ReplaceAll(each, "%d", fmt.Sprint(i))
	}
	return strings.Join(parts, separator)
}

// doubling is a short statement whose program doubles with each level.
func doubling(levels int) string {
	sql := "WITH c0 AS NOT MATERIALIZED (SELECT " + list(900, "+", "edition") + " AS v FROM items WHERE _id = 1)"
	for i := range levels {
		sql += fmt.Sprintf(", c%d AS NOT MATERIALIZED (SELECT v FROM c%d UNION ALL SELECT v FROM c%[2]d)", i+1, i)
	}
	return sql + fmt.Sprintf(" SELECT max(v) FROM c%d", levels)
}

func TestMemory_EachWayIsRefused(t *testing.T) {
	s := newSite(t)
	p := s.serveCapped("--max-memory-bytes", "32MiB")
	greedy, owner := s.guest(stranger), s.client()
	for _, sql := range []string{
		"SELECT " + list(20, ", ", "printf('%20000000s', label)") + " FROM items LIMIT 1",
		"SELECT " + list(100, ", ", "zeroblob(20000000)"),
		"SELECT json_group_array(a.label) FROM items a, items b",
		"SELECT length(group_concat(a.label)) FROM items a, items b",
		"SELECT " + list(200, ", ", "count(DISTINCT printf('%800s', label || %d))") + " FROM items",
		"SELECT length(json_array(" + list(100, ", ", "printf('%2000000s', %d)") + "))",
		doubling(8),
		"INSERT INTO ledger(batch, filler) VALUES (1, randomblob(200000000))",
		"UPDATE items SET edition = 1 RETURNING printf('%20000s', label)",
		"INSERT INTO ledger(batch) SELECT 1 FROM items a, items b LIMIT 200000 RETURNING " + list(10, ", ", "batch"),
	} {
		greedy.mayNot("read", sql, "MaxMemoryBytes")
		greedy.may("read", "SELECT length(printf('%10000000s', label)) FROM items LIMIT 1")
	}
	requireCause(t, drain(s.ctx, owner, "SELECT randomblob(200000000)"), errcode.Limit, "uid 0 .*MaxMemoryBytes")
	greedy.mayNot("crowd", "SELECT json_group_array(a.label) FROM items a, items b", "MaxMemoryBytes")
	// The first rows are small, so only the count meets the large one.
	greedy.mayNot("count", "SELECT * FROM items WHERE length(randomblob(iif(_id = 12000, 200000000, 1)))", "MaxMemoryBytes")
	greedy.may("drop", "")
	s.requireEdition(owner, 0)
	p.requirePeakUnder(256 * mib)
}

func TestMemory_IdleCursorsCountForTheirUserAlone(t *testing.T) {
	for name, sql := range map[string]string{
		"a value":   "SELECT label FROM items WHERE label != (SELECT printf('%4000000s', max(label)) FROM items)",
		"returning": "UPDATE items SET edition = 0 RETURNING printf('%700s', label)",
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t)
			p := s.serveCapped("--max-memory-bytes", "32MiB", "--cursor-idle", "1h")
			greedy, other := s.guest(stranger), s.guest(stranger+1)
			const large = "SELECT length(randomblob(28000000))"
			greedy.may("hold", sql)
			greedy.may("hold", sql)
			greedy.mayNot("read", large, "MaxMemoryBytes")
			other.may("read", large)
			require.NoError(t, drain(s.ctx, s.client(), large))

			greedy.may("drop", "")
			p.awaitNone("memory_bytes")
			greedy.may("read", large)
		})
	}
}

// The file is larger than the limit, and so are the statements together.
func TestMemory_CachesAreNobodys(t *testing.T) {
	s := newSite(t)
	p := s.serveCapped("--max-memory-bytes", "1MiB")
	g := s.guest(stranger)
	g.may("read", "INSERT INTO ledger(batch, filler) SELECT _id, zeroblob(1000) FROM items")
	g.may("crowd", "SELECT sum(length(hex(filler))) FROM ledger")
	for i := range 150 {
		g.may("read", fmt.Sprintf("SELECT %s FROM items WHERE _id = %d", list(100, ", ", "label || %d"), i))
	}
	p.awaitNone("memory_bytes")
}

// tempFiles counts the provider's temporary files in dir.
func (p *provider) tempFiles(dir string) (n int) {
	links, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fd/*", p.PID()))
	for _, link := range links {
		if to, _ := os.Readlink(link); strings.HasPrefix(to, dir+"/transom-temp-") && strings.HasSuffix(to, " (deleted)") {
			n++
		}
	}
	return n
}

// sorted needs about 12 MB of temporary files.
const sorted = "SELECT printf('%1000s', label) FROM items ORDER BY -_id"

func TestTemp_EachWayIsRefused(t *testing.T) {
	s := newSite(t)
	s.serveCapped("--max-temp-bytes", "8MiB")
	greedy, owner := s.guest(stranger), s.client()
	for _, sql := range []string{
		"SELECT a.label, b.label FROM items a, items b ORDER BY a.label || b.label",
		"SELECT count(*) FROM items a, items b GROUP BY a.label || b.label",
		"SELECT count(DISTINCT a.label || b.label) FROM items a, items b",
		"WITH m AS MATERIALIZED (SELECT a.label FROM items a, items b) SELECT count(*) FROM m",
		"SELECT 1 WHERE 'x' IN (SELECT a.label || b.label FROM items a, items b)",
		"SELECT last_value(a.label) OVER () FROM items a, items b",
		"INSERT INTO items(label) SELECT a.label FROM items a, items b",
	} {
		greedy.mayNot("read", sql, "MaxTempBytes")
	}
	requireCause(t, drain(s.ctx, owner, sorted), errcode.Limit, "uid 0 .*MaxTempBytes")

	// Inside a transaction, a write keeps the old pages in a statement journal.
	require.NoError(t, drain(s.ctx, owner, "INSERT INTO ledger(batch, filler) SELECT _id, randomblob(1000) FROM items"))
	tx, err := owner.Begin(s.ctx, root, content.TxOptions{})
	require.NoError(t, err)
	requireCause(t, drain(tx.Context(s.ctx), owner, "UPDATE ledger SET filler = randomblob(1000)"), errcode.Limit, "MaxTempBytes")
	_ = tx.Rollback() // SQLite may have done so already

	for _, upkeep := range []string{"CREATE INDEX ledger_filler ON ledger(filler)", "REINDEX", "VACUUM"} {
		require.NoError(t, drain(s.ctx, owner, upkeep), upkeep)
	}
	s.requireEdition(owner, 0)
}

func TestTemp_IdleSortsCountForTheirUserAlone(t *testing.T) {
	s, dir := newSite(t), testenv.Dir(t)
	p := s.serveCapped("--max-temp-bytes", "30MiB", "--spool-dir", dir, "--cursor-idle", "1h")
	greedy, other := s.guest(stranger), s.guest(stranger+1)
	greedy.may("hold", sorted)
	greedy.may("hold", sorted)
	require.Equal(t, 2, p.tempFiles(dir))
	greedy.mayNot("hold", sorted, "MaxTempBytes")
	other.may("read", sorted)
	require.NoError(t, drain(s.ctx, s.client(), sorted))

	greedy.may("drop", "")
	p.awaitNone("temp_bytes")
	greedy.may("read", sorted)

	require.NoError(t, os.Remove(dir))
	requireCause(t, drain(s.ctx, s.client(), sorted), errcode.IO, "TempDir: no such file")
}

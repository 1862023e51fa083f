package sqldriver_test

import (
	"context"
	"fmt"
	"path/filepath"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/gocore/content"
	_ "github.com/transom/transom/gocore/sqldriver"
	"github.com/transom/transom/gocore/sqlite"
	"github.com/transom/transom/internal/testenv"
	"github.com/transom/transom/internal/testenv/audit"
)

const (
	schema = `
		CREATE TABLE author(id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
		CREATE TABLE book(id INTEGER PRIMARY KEY, author INTEGER REFERENCES author, title TEXT, price REAL, cover BLOB, sold BOOLEAN, added DATETIME);
		CREATE TABLE counter(n INTEGER);
		CREATE TABLE review(book INTEGER REFERENCES book DEFERRABLE INITIALLY DEFERRED);
		CREATE TABLE kinds(a date, b TIMESTAMP, c DATETIME(3), d boolean, e BOOL, f VARCHAR(9), g DECIMAL(5,2), h DOUBLE, i, j BIGINT, k CLOB, l JSON);
		INSERT INTO author VALUES (1, 'Austen'), (2, 'Melville');
		INSERT INTO book(author, title) VALUES (1, 'Emma'), (1, 'Persuasion'), (2, 'Typee');
		INSERT INTO counter VALUES (0)`
	naturals = `WITH RECURSIVE s(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM s) SELECT n FROM s `
)

func TestMain(m *testing.M) { testenv.Main(m, map[string]func([]string) error{"shop": serveShop}) }

// serveShop takes a folder and a limit for transactions.
func serveShop(args []string) error {
	txTime, err := time.ParseDuration(args[1])
	if err != nil {
		return err
	}
	host, err := publishShop(args[0], txTime)
	if err != nil {
		return err
	}
	fmt.Println("ready")
	<-host.Done()
	return nil
}

func publishShop(dir string, txTime time.Duration) (*content.Host, error) {
	ctx := context.Background()
	db, err := sqlite.Open(ctx, filepath.Join(dir, "shop.db"), sqlite.Options{
		Create: true, NoSync: true, Migrations: []sqlite.Migration{{SQL: schema}},
	})
	if err != nil {
		return nil, err
	}
	host, err := content.NewHost(content.HostOptions{Dir: dir, Limits: content.Limits{TxTime: txTime}})
	if err != nil {
		return nil, err
	}
	provider := sqlite.NewProvider(db, sqlite.ProviderOptions{AllowSchema: true})
	return host, host.Publish(ctx, content.Publication{Authorities: []string{"shop"}, Provider: provider})
}

// A shop is a database handle, and the process that serves it.
type shop struct {
	*sqlx.DB
	t        *testing.T
	dir      string
	txTime   string
	provider *testenv.Process
	resolver *content.Resolver
}

func newShop(t *testing.T) *shop { return newShopWithTxTime(t, "10m") }

func newShopWithTxTime(t *testing.T, txTime string) *shop {
	testenv.NoLeaks(t)
	s := &shop{t: t, dir: testenv.Dir(t), txTime: txTime}
	s.start()
	var err error
	s.resolver, err = content.NewResolver(content.WithDir(s.dir))
	require.NoError(t, err)
	s.DB, err = sqlx.Connect("transom", content.NewURI("shop").WithParam("dir", s.dir).WithParam("times", "Added,x").String())
	require.NoError(t, err)
	return s
}

func (s *shop) start() {
	s.provider = testenv.Start(s.t, testenv.Command(s.t, "shop", s.dir, s.txTime))
	s.provider.Await("ready")
	audit.AtEnd(s.t, s.provider, s.dir, "content://shop")
	s.t.Cleanup(s.leave)
}

// leave checks that idle connections hold nothing, and closes them.
func (s *shop) leave() {
	if s.DB == nil {
		return
	}
	defer s.resolver.Close()
	defer s.Close()
	testenv.Eventually(s.t, "the provider holds nothing", func() bool {
		status, err := s.resolver.Status(context.Background(), "content://shop")
		return err != nil || s.t.Failed() || status.Stable == 0
	})
}

func (s *shop) number(q sqlx.Queryer, query string) (n int) {
	s.t.Helper()
	require.NoError(s.t, sqlx.Get(q, &n, query))
	return n
}

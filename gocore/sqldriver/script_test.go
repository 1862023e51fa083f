package sqldriver_test

import (
	"database/sql"
	"database/sql/driver"
	"testing"

	"github.com/jmoiron/sqlx"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/testenv"
)

// A heldConn is one connection, taken out of the pool.
type heldConn struct {
	*sqlx.Conn
	t *testing.T
}

func (s *shop) conn() heldConn {
	c, err := s.Connx(s.t.Context())
	require.NoError(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return heldConn{c, s.t}
}

func (c heldConn) try(script string) error {
	_, err := c.ExecContext(c.t.Context(), script)
	return err
}

func (c heldConn) must(script string) {
	c.t.Helper()
	require.NoError(c.t, c.try(script), script)
}

func (s *shop) restart() {
	s.provider.Kill()
	s.start()
}

func TestScript_SharesArgumentsAndStopsAtAFailure(t *testing.T) {
	s := newShop(t)
	result := s.MustExec(`UPDATE counter SET n = ? + :k; -- ?;
		INSERT INTO author(name) VALUES (?), ('; ?' || :k); SELECT 1;`, 1, sql.Named("k", 2), "Woolf")
	assert.Equal(t, []int64{2, 4}, counts(t, result))
	var names []string
	require.NoError(t, s.Select(&names, `UPDATE counter SET n = n * $2; SELECT name FROM author WHERE id > $1 ORDER BY id`, 2, 10))
	assert.Equal(t, []string{"Woolf", "; ?2"}, names)
	assert.Equal(t, 30, s.number(s, current))

	_, err := s.Exec(increment+`; SELECT ?, ?`, 1)
	assert.ErrorIs(t, err, errcode.Invalid, "arguments are counted before anything runs")
	_, err = s.Exec(increment + ";\n\nINSERT INTO author(name) VALUES ('Woolf');" + increment)
	assert.ErrorIs(t, err, errcode.Constraint)
	assert.ErrorContains(t, err, "statement 2 (line 3): ")
	assert.Equal(t, 31, s.number(s, current))
}

func counts(t *testing.T, result sql.Result) []int64 {
	n, err := result.RowsAffected()
	require.NoError(t, err)
	id, err := result.LastInsertId()
	require.NoError(t, err)
	return []int64{n, id}
}

func TestScript_BeginsAndEndsTransactions(t *testing.T) {
	s := newShop(t)
	c := s.conn()
	c.must(`BEGIN IMMEDIATE;` + increment)
	assert.ErrorContains(t, c.try(`BEGIN`), "within a transaction")
	assert.Equal(t, 0, s.number(s, current))
	c.must(`END`)
	c.must(`BEGIN;` + increment + `; ROLLBACK`)
	assert.Equal(t, 1, s.number(s, current))
	for _, outside := range []string{"COMMIT", "ROLLBACK", "RELEASE a", "ROLLBACK TO a"} {
		assert.ErrorIs(t, c.try(outside), errcode.Invalid, outside)
	}
}

func TestScript_TheFirstSavepointIsATransaction(t *testing.T) {
	s := newShop(t)
	c := s.conn()
	c.must(`SAVEPOINT a;` + increment + `; SAVEPOINT b; SAVEPOINT A;` + increment + `; RELEASE a`)
	c.must(`SAVEPOINT a; ROLLBACK TO b`)
	assert.ErrorContains(t, c.try(`RELEASE c`), "no such savepoint")
	assert.Equal(t, 0, s.number(s, current))
	c.must(`RELEASE "A"`)
	assert.Equal(t, 1, s.number(s, current))

	c.must(`BEGIN; SAVEPOINT a;` + increment + `; RELEASE a; ROLLBACK`)
	assert.Equal(t, 1, s.number(s, current))
}

func TestScript_ALostTransactionDoesNotGoOnInAutocommit(t *testing.T) {
	for name, lose := range map[string]func(*shop, func(string) error){
		"by a conflict": func(s *shop, exec func(string) error) {
			assert.ErrorIs(s.t, exec(`INSERT OR ROLLBACK INTO author VALUES (1, 'again')`), errcode.Constraint)
		},
		"by a restart": func(s *shop, _ func(string) error) { s.restart() },
		"by a failed commit": func(s *shop, exec func(string) error) {
			require.NoError(s.t, exec(`INSERT INTO review VALUES (99)`))
			err := exec(`COMMIT`)
			assert.ErrorIs(s.t, err, errcode.Constraint)
			assert.ErrorContains(s.t, err, "nothing was committed")
		},
	} {
		check := func(s *shop, exec func(string) error) {
			require.NoError(s.t, exec(`BEGIN`))
			require.NoError(s.t, exec(increment))
			lose(s, exec)
			for _, next := range []string{increment, increment, `SAVEPOINT a`, `COMMIT`, increment, `COMMIT`} {
				assert.Error(s.t, exec(next), next)
			}
			require.NoError(s.t, exec(`ROLLBACK`))
			require.NoError(s.t, exec(increment))
			assert.Equal(s.t, 1, s.number(s, current))
		}
		t.Run(name+" on one connection", func(t *testing.T) {
			s := newShop(t)
			c := s.conn()
			defer c.Close()
			check(s, c.try)
		})
		t.Run(name+" on the pool", func(t *testing.T) {
			s := newShop(t)
			check(s, func(script string) error { _, err := s.Exec(script); return err })
		})
	}
}

func TestTx_AFailedCommitLeavesTheConnectionFit(t *testing.T) {
	s := newShop(t)
	c := s.conn()
	tx, err := c.BeginTxx(t.Context(), nil)
	require.NoError(t, err)
	tx.MustExec(increment + `; INSERT INTO review VALUES (99)`)
	assert.ErrorIs(t, tx.Commit(), errcode.Constraint)
	c.must(increment)
	assert.Equal(t, 1, s.number(s, current))
}

func TestPool_RollsBackATransactionThatHasNoOwner(t *testing.T) {
	s := newShop(t)
	s.SetMaxOpenConns(1)
	c := s.conn()
	c.must(`BEGIN`)
	c.must(increment)
	require.NoError(t, c.Close())
	assert.Equal(t, 0, s.number(s, current))

	_, err := s.Exec(`BEGIN;` + increment + `; SELECT * FROM missing; COMMIT`)
	assert.ErrorIs(t, err, errcode.NotFound)
	assert.Equal(t, 0, s.number(s, current))

	s.MustExec(`BEGIN;` + increment)
	s.SetMaxIdleConns(0) // closes it
	s.MustExec(increment)
	assert.Equal(t, 1, s.number(s, current))
}

func TestPragma_IsNotLostInSilence(t *testing.T) {
	s := newShop(t)
	plain, configured := s.conn(), s.conn()
	defer plain.Close() // before the second provider is checked for leaks
	defer configured.Close()
	plain.must(`PRAGMA table_info(book)`)
	configured.must(`PRAGMA foreign_keys = ON`)
	s.restart()
	assert.ErrorIs(t, configured.try(increment), driver.ErrBadConn)
	testenv.Eventually(t, "the other connection finds the successor", func() bool { return plain.try(current) == nil })
	assert.Equal(t, 0, s.number(s, current))
}

// database/sql would run the whole script again after an error that says "not delivered".
func TestScript_ThatHasPartlyRunIsNotCalledUndelivered(t *testing.T) {
	s := newShop(t)
	conn := s.resolver.SQLConn("content://shop")
	err := conn.Run(t.Context(), `PRAGMA foreign_keys = ON;`+increment, nil, func(rows *cursor.Cursor, _ bool) error {
		s.restart()
		testenv.Eventually(t, "the connection is known to be lost", func() bool { return conn.Err() != nil })
		return rows.Close()
	})
	assert.ErrorIs(t, err, errcode.Dead)
	assert.NotErrorIs(t, err, binderlike.ErrNotDelivered)
	assert.Equal(t, 0, s.number(s, current))
}

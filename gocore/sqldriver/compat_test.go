package sqldriver_test

import (
	"context"
	"database/sql"
	"encoding/json"
	"fmt"
	"math"
	"path/filepath"
	"reflect"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
)

func (s *shop) open(params string) *sqlx.DB {
	db, err := sqlx.Open("transom", "content://shop?dir="+s.dir+"&"+params)
	require.NoError(s.t, err)
	s.t.Cleanup(func() { db.Close() })
	return db
}

// twins are a served database and a copy that mattn/go-sqlite3 has open.
type twins struct {
	t              *testing.T
	direct, served *sqlx.DB
}

func newTwins(t *testing.T, params string) twins {
	served := newShop(t).open("compat=sqlite3&" + params)
	direct := sqlx.MustOpen("sqlite3", filepath.Join(t.TempDir(), "twin.db")+"?"+params)
	t.Cleanup(func() { direct.Close() })
	direct.MustExec(schema)
	direct.SetMaxIdleConns(0) // so that the next connection has changed nothing yet
	direct.SetMaxIdleConns(1)
	return twins{t, direct, served}
}

func (w twins) agree(what string, see func(*sqlx.DB) any) {
	w.t.Helper()
	assert.Equal(w.t, see(w.direct), see(w.served), what)
}

func (w twins) exec(script string, args ...any) {
	w.t.Helper()
	w.agree(script, func(db *sqlx.DB) any { return counts(w.t, db.MustExec(script, args...)) })
}

func (w twins) query(script string, args ...any) {
	w.t.Helper()
	w.agree(script, func(db *sqlx.DB) any {
		rows, err := db.Queryx(script, args...)
		require.NoError(w.t, err, script)
		defer rows.Close()
		var all []string
		for rows.Next() {
			cells, err := rows.SliceScan()
			require.NoError(w.t, err)
			all = append(all, fmt.Sprintf("%#v %v", cells, cells))
		}
		require.NoError(w.t, rows.Err())
		return all
	})
}

func TestCompat_ValuesAreStoredAndReadAsByMattn(t *testing.T) {
	for _, params := range []string{"", "_loc=auto", "_loc=UTC"} {
		w := newTwins(t, params)
		for _, v := range []any{
			time.Date(2024, 2, 29, 1, 2, 3, 4, time.FixedZone("x", -12600)), time.Unix(1e9, 0).UTC(), time.Time{}, true, false,
			nil, []byte(nil), []byte{}, []byte("2024-01-02"), "", "soon", 0, -1, 2, int64(1e12), int64(1e12 + 1), int64(-2e12), 1.5, math.NaN(),
			"2024-01-02", "2024-01-02Z", "2024-01-02 03:04", "2024-01-02T03:04", "2024-01-02 03:04+01:00", "2024-01-02T03:04:05Z",
			"2024-01-02 03:04:05.678", "2024-01-02T03:04:05.6+01:00", "2024-01-02 03:04:05 +0000 UTC", "2024-01-02  03:04", "03:04:05",
		} {
			w.exec(`INSERT INTO kinds(a, b, c, d, e, f, i) VALUES (?1, ?1, ?1, ?1, ?1, ?1, ?1)`, v)
		}
		w.query(`SELECT *, quote(i) FROM kinds`)
		w.query(`SELECT a AS renamed, +a, coalesce(d, 1), (SELECT b) FROM (SELECT * FROM kinds)`)
		w.query(`UPDATE kinds SET j = 1 RETURNING a, d`)
	}
}

type columnType struct {
	Name, Declared  string
	Scan            reflect.Type
	Nullable, Known bool
}

func columnTypes(t *testing.T, db *sqlx.DB, query string) (all []columnType) {
	rows, err := db.Query(query)
	require.NoError(t, err)
	defer rows.Close()
	types, err := rows.ColumnTypes()
	require.NoError(t, err)
	for _, c := range types {
		nullable, known := c.Nullable()
		all = append(all, columnType{c.Name(), c.DatabaseTypeName(), c.ScanType(), nullable, known})
	}
	return all
}

func TestCompat_ColumnTypes(t *testing.T) {
	newTwins(t, "").agree("types", func(db *sqlx.DB) any { return columnTypes(t, db, `SELECT *, 1 FROM kinds, book, author`) })
}

func TestWithoutCompat_ColumnsHaveTypesAndCellsStayAsStored(t *testing.T) {
	s := newShop(t)
	s.MustExec(`INSERT INTO kinds(b, d) VALUES ('2024-01-02', true)`)
	const query = `SELECT b, d, a AS added, 1 FROM kinds`
	assert.Equal(t, []columnType{
		{"b", "TIMESTAMP", reflect.TypeFor[sql.NullString](), true, true}, {"d", "boolean", reflect.TypeFor[sql.NullBool](), true, true},
		{"added", "date", reflect.TypeFor[sql.NullTime](), true, true}, {"1", "", reflect.TypeFor[any](), true, true},
	}, columnTypes(t, s.DB, query))
	cells, err := s.QueryRowx(query).SliceScan()
	require.NoError(t, err)
	assert.Equal(t, []any{"2024-01-02", int64(1), nil, int64(1)}, cells)
}

func TestCompat_ArgumentsBindAsByMattn(t *testing.T) {
	w := newTwins(t, "")
	a, b := sql.Named("a", "A"), sql.Named("b", "B")
	w.query(`SELECT $2, $1, $2`, 1, 2)
	w.query(`SELECT $3, ?, :a, ?1, $1`, 1, 2, 3, 4)
	w.query(`SELECT $2`, 1, 2)
	w.query(`SELECT ?3, ?`, 1, 2, 3, 4, "spare")
	w.query(`SELECT :b, @a, $a, ?`, a, b, sql.Named("c", 0), 4)
	w.query(`SELECT ?, :a`, a, 2)
	w.query(`SELECT :b`, a, b)
	w.query(`UPDATE counter SET n = $2 - $1; UPDATE counter SET n = n || :a || ?; SELECT n, :a, $9 FROM counter`, 5, 3, b, "x", a, 9)
	w.query(`/* nothing */ ;`, 1)
	w.agree("too few", func(db *sqlx.DB) any {
		_, err := db.Exec(`SELECT ?, ?`, 1)
		require.Error(t, err)
		return err.Error()
	})
}

func TestCompat_CountsAreThoseOfTheConnection(t *testing.T) {
	w := newTwins(t, "")
	for _, script := range []string{
		current, `INSERT INTO author(name) VALUES ('a'), ('b')`, `UPDATE book SET price = 1`, current, naturals, `BEGIN`,
		`INSERT OR IGNORE INTO author(name) VALUES ('a')`, `UPDATE book SET price = 2; CREATE INDEX cheap ON book(price)`, `SAVEPOINT a`, `ROLLBACK`, increment,
		`INSERT INTO author VALUES (7, 'a') ON CONFLICT DO UPDATE SET name = 'c'`, `INSERT INTO counter VALUES (1); DELETE FROM counter`,
		`PRAGMA foreign_keys = ON`, `-- nothing`,
	} {
		w.exec(script)
	}
}

func TestCompat_ErrorsAreMattns(t *testing.T) {
	w := newTwins(t, "_fk=1")
	for _, statement := range []string{
		`INSERT INTO author(name) VALUES ('Austen')`, `INSERT INTO author VALUES (1, 'x')`, `INSERT INTO author VALUES (9, NULL)`,
		`INSERT INTO book(author) VALUES (9)`, `INSERT INTO review VALUES (9)`, `SELECT * FROM missing`, `DELETE FROM missing`,
		`SELECT missing FROM book`, `SELECT 1 +* 2`, `COMMIT`, `ROLLBACK`, `RELEASE a`,
	} {
		w.agree(statement, func(db *sqlx.DB) any {
			_, err := db.Exec(statement)
			var failure, decoded sqlite3.Error
			require.ErrorAs(t, err, &failure)
			text, jsonErr := json.Marshal(err)
			require.NoError(t, jsonErr)
			require.NoError(t, json.Unmarshal(text, &decoded))
			return []any{failure, decoded, err.Error()}
		})
	}
	_, err := w.served.Exec(`INSERT INTO author(name) VALUES ('Austen')`)
	assert.ErrorIs(t, err, errcode.Constraint)
	assert.Equal(t, 2067, errcode.SQLiteCode(err))

	w.agree("a deadline", func(db *sqlx.DB) any {
		ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
		defer cancel()
		return db.GetContext(ctx, new(int), naturals+`WHERE n < 0`)
	})
}

func TestCompat_ATransactionLocksAtItsFirstWrite(t *testing.T) {
	s := newShop(t)
	tx := s.open("compat=sqlite3").MustBegin()
	assert.Equal(t, 0, s.number(tx, current))
	s.MustExec(increment)
	_, err := tx.Exec(increment)
	var failure sqlite3.Error
	require.ErrorAs(t, err, &failure)
	assert.Equal(t, sqlite3.ErrBusy, failure.Code)
	require.NoError(t, tx.Rollback())

	tx = s.open("compat=sqlite3&_txlock=immediate").MustBegin()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = s.BeginTx(ctx, nil)
	assert.ErrorIs(t, err, context.DeadlineExceeded)
	require.NoError(t, tx.Rollback())
}

func TestCompat_Parameters(t *testing.T) {
	s := newShop(t)
	tuned := s.open("compat=sqlite3&_busy_timeout=5000&_journal_mode=WAL&_sync=NORMAL&cache=shared&mode=rwc&_cslike=off")
	tuned.MustExec(increment)
	for _, params := range []string{"mode=ro", "_query_only=true"} {
		db := s.open("compat=sqlite3&" + params)
		for _, write := range []string{increment, `BEGIN; ` + increment, `PRAGMA user_version = 3`} {
			_, err := db.Exec(write)
			assert.ErrorIs(t, err, errcode.ReadOnly, write)
		}
		assert.Equal(t, 1, s.number(db, current))
	}
	for param, code := range map[string]errcode.Code{
		"mode=memory": errcode.Unsupported, "_locking_mode=EXCLUSIVE": errcode.Unsupported, "_rt=1": errcode.Unsupported, "vfs=unix": errcode.Unsupported,
		"_fk=maybe": errcode.Invalid, "_loc=Nowhere": errcode.Invalid, "_txlock=": errcode.Invalid, "_timeout=5s": errcode.Invalid, "_typo=1": errcode.Invalid,
	} {
		_, err := sql.Open("transom", "content://shop?compat=sqlite3&"+param)
		assert.Equal(t, code, errcode.Of(err), param)
		assert.ErrorContains(t, err, ": "+param+": ")
	}
}

func TestCompat_ForeignKeysParameterOutlivesARestart(t *testing.T) {
	s := newShop(t)
	db := s.open("compat=sqlite3&_foreign_keys=off")
	defer db.Close() // before the second provider is checked for leaks
	db.MustExec(`INSERT INTO book(author) VALUES (98)`)
	s.restart()
	assert.Equal(t, 0, s.number(db, `PRAGMA foreign_keys`))
	db.MustExec(`INSERT INTO book(author) VALUES (99)`)
}

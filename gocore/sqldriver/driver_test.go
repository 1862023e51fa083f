package sqldriver_test

import (
	"context"
	"database/sql"
	"math"
	"os"
	"os/exec"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/testenv"
)

func TestOpen_ExplainsABadName(t *testing.T) {
	for _, name := range []string{"", "shop.db", "content://shop/book", "content://shop?dri=/run", "content://shop?dir=a&dir=b",
		"content://shop?compat=mysql", "content://shop?_fk=1"} {
		_, err := sql.Open("transom", name)
		assert.ErrorIs(t, err, errcode.Invalid, name)
	}
	_, err := sqlx.Connect("transom", "content://absent?dir="+testenv.Dir(t))
	assert.ErrorIs(t, err, errcode.NotFound)
	assert.ErrorContains(t, err, "absent")
}

func TestSqlx_JoinsAndEveryKindOfParameter(t *testing.T) {
	s := newShop(t)
	type entry struct{ Name, Title string }
	const join = `SELECT name, title FROM book JOIN author a ON a.id = book.author WHERE `
	in, inArgs, err := sqlx.In(`title IN (?) ORDER BY 2`, []string{"Emma", "Persuasion"})
	require.NoError(t, err)
	for where, args := range map[string][]any{
		`name = ? ORDER BY 2`:                   {"Austen"},
		`name = $1 AND a.id = $2 ORDER BY 2`:    {"Austen", 1},
		`name = :who AND a.id = @id ORDER BY 2`: {sql.Named("id", 1), sql.Named("who", "Austen")},
		s.Rebind(in):                            inArgs,
	} {
		var got []entry
		require.NoError(t, s.Select(&got, join+where, args...), where)
		assert.Equal(t, []entry{{"Austen", "Emma"}, {"Austen", "Persuasion"}}, got)
	}
	assert.ErrorIs(t, s.Get(new(entry), join+`name = ?`, "' OR 1 --"), sql.ErrNoRows)
}

func TestSqlx_StructsRoundTrip(t *testing.T) {
	s := newShop(t)
	type book struct {
		ID     int64
		Author *int64
		Title  string
		Price  sql.NullFloat64
		Cover  []byte
		Sold   bool
		Added  time.Time
	}
	want := book{
		ID: math.MaxInt64, Title: "a\x00\xff", Price: sql.NullFloat64{Float64: 0.1, Valid: true}, Cover: []byte{0, 1},
		Sold: true, Added: time.Date(2024, 2, 29, 12, 0, 0, 5, time.UTC),
	}
	result, err := s.NamedExec(`INSERT INTO book VALUES (:id, :author, :title, :price, :cover, :sold, :added)`, want)
	require.NoError(t, err)
	id, err := result.LastInsertId()
	require.NoError(t, err)
	var got book
	require.NoError(t, s.Get(&got, `SELECT * FROM book WHERE id = ?`, id))
	got.Added = got.Added.UTC()
	assert.Equal(t, want, got)

	assert.ErrorContains(t, s.Get(&got, `SELECT 'soon' AS added`), `column "added": "soon" is not a date`)
}

func TestExec_CountsReturnsAndIsAnnounced(t *testing.T) {
	s := newShop(t)
	o, err := s.resolver.Observe(t.Context(), "content://shop/book", content.ObserveOptions{Descendants: true})
	require.NoError(t, err)
	defer o.Close()
	tx := s.MustBegin()
	tx.MustExec(`DELETE FROM book WHERE id = 1`)
	require.NoError(t, tx.Rollback())

	var id int64
	require.NoError(t, s.Get(&id, `INSERT INTO book(author, title) VALUES (2, ?) RETURNING id`, "Omoo"))
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	change, err := o.Next(ctx)
	require.NoError(t, err)
	assert.Equal(t, content.Change{URIs: []content.URI{content.NewURI("shop", "book").WithID(id)}, Flags: content.Inserted}, change)

	update, err := s.Preparex(`UPDATE book SET price = 1 WHERE author = ?`)
	require.NoError(t, err)
	defer update.Close()
	for author, want := range map[int]int64{2: 2, 9: 0} {
		n, err := update.MustExec(author).RowsAffected()
		require.NoError(t, err)
		assert.Equal(t, want, n)
	}
}

func TestExec_FailuresKeepTheirCodes(t *testing.T) {
	s := newShop(t)
	_, err := s.Exec(`INSERT INTO author(name) VALUES ('Austen')`)
	assert.ErrorIs(t, err, errcode.Constraint)
	_, err = s.Exec(`SELECT * FROM missing`)
	assert.ErrorIs(t, err, errcode.NotFound)
	_, err = s.Exec(`SELECT ?, ?`, 1)
	assert.ErrorIs(t, err, errcode.Invalid)
	_, err = s.Exec(`SELECT abs(-9223372036854675808 - n) FROM (` + naturals + `)`)
	assert.ErrorContains(t, err, "integer overflow", "a query is run to its end")
	for _, refused := range []string{`PRAGMA journal_mode = OFF; PRAGMA writable_schema = ON`, `ATTACH ':memory:' AS m`, `COMMIT`, `ATTACH ':memory:' AS m; DELETE FROM book`} {
		_, err = s.Exec(refused)
		assert.Error(t, err, refused)
	}
	assert.Equal(t, 3, s.number(s, `SELECT count(*) FROM book`))
}

func TestQuery_ReadsManyWindows(t *testing.T) {
	s := newShop(t)
	var got []int
	require.NoError(t, s.Select(&got, naturals+`LIMIT 300000`))
	require.Len(t, got, 300_000)
	for i, n := range got {
		if n != i {
			t.Fatalf("row %d is %d", i, n)
		}
	}
	assert.Zero(t, s.number(s, naturals), "an endless result can be left after a row")
}

func TestQuery_CancellingLeavesTheConnectionFit(t *testing.T) {
	s := newShop(t)
	s.SetMaxOpenConns(1)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	assert.ErrorIs(t, s.GetContext(ctx, new(int), naturals+`WHERE n < 0`), context.DeadlineExceeded)
	assert.Equal(t, 2, s.number(s, `SELECT count(*) FROM author`))
}

func TestQuery_DeathCutsRowsShortWithAnErrorAndThePoolRecovers(t *testing.T) {
	s := newShop(t)
	rows, err := s.Query(naturals)
	require.NoError(t, err)
	defer rows.Close()
	require.True(t, rows.Next())
	s.provider.Kill()
	for more := true; more; {
		more = rows.Next()
	}
	assert.ErrorIs(t, rows.Err(), errcode.Dead)

	s.start()
	s.MustExec(`UPDATE counter SET n = n + 1`)
	assert.Equal(t, 1, s.number(s, `SELECT n FROM counter`))
}

func TestDriver_ImportsNoCgo(t *testing.T) {
	cmd := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{range .CgoFiles}}{{println .}}{{end}}{{end}}", ".")
	cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	out, err := cmd.Output()
	require.NoError(t, err)
	assert.Empty(t, string(out))
}

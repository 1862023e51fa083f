package orms

import (
	"database/sql"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"github.com/mattn/go-sqlite3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

type guest struct {
	ID      int64
	Email   string
	Paid    bool
	Arrived time.Time
	Gone    sql.NullTime
}

func openSqlx(t *trial) *sqlx.DB {
	db := sqlx.NewDb(t.open(), t.driver)
	db.MustExec(`
		CREATE TABLE guest(id INTEGER PRIMARY KEY, email TEXT UNIQUE, paid BOOLEAN, arrived DATETIME, gone TIMESTAMP);
		CREATE TABLE diary(entry TEXT); -- filled by the trigger; never by hand
		CREATE TRIGGER noted AFTER INSERT ON guest BEGIN
			INSERT INTO diary VALUES ('came; ' || CASE WHEN new.paid THEN 'paid' ELSE 'owes' END);
		END;`)
	return db
}

const addGuest = `INSERT INTO guest(email, paid, arrived, gone) VALUES (:email, :paid, :arrived, :gone)`

func TestSqlx_QuickStart(t *testing.T) {
	compare(t, "", func(t *trial) {
		db := openSqlx(t)
		tx := db.MustBegin()
		tx.MustExec(`INSERT INTO guest(email, paid, arrived) VALUES ($1, $2, $3)`, "ann@example.com", true, noon)
		t.did(tx.NamedExec(addGuest, []guest{{Email: "bo@example.com", Arrived: noon, Gone: sql.NullTime{Time: noon, Valid: true}}, {Email: "cy@example.com"}}))
		t.ok(tx.Commit())

		query, args, err := sqlx.In(`SELECT * FROM guest WHERE id IN (?) ORDER BY id`, []int{1, 2})
		t.ok(err)
		var guests []guest
		t.ok(db.Select(&guests, db.Rebind(query), args...))
		require.Len(t, guests, 2)
		t.isNoon(guests[0].Arrived)
		t.isNoon(guests[1].Gone.Time)
		row := map[string]any{}
		t.ok(db.QueryRowx(`SELECT * FROM guest WHERE arrived = ? AND paid`, noon).MapScan(row))
		assert.Equal(t, true, row["paid"])
		t.see(guests, row)
		t.has(db.DB, `SELECT * FROM diary`, "came; paid", "came; owes", "came; owes")
	})
}

func TestSqlx_SavepointsUpsertsAndDuplicates(t *testing.T) {
	compare(t, "_txlock=immediate&_busy_timeout=5000&_journal_mode=WAL", func(t *trial) {
		db := openSqlx(t)
		tx := db.MustBegin()
		t.did(tx.NamedExec(addGuest, guest{Email: "ann"}))
		tx.MustExec(`SAVEPOINT more`)
		t.did(tx.NamedExec(addGuest, guest{Email: "bo"}))
		_, err := tx.NamedExec(addGuest, guest{Email: "ann"})
		var failure sqlite3.Error
		require.ErrorAs(t, err, &failure)
		assert.Equal(t, sqlite3.ErrConstraintUnique, failure.ExtendedCode)
		t.see(failure.Code, failure, err)
		tx.MustExec(`ROLLBACK TO more; RELEASE more`)
		t.did(tx.NamedExec(addGuest+` ON CONFLICT(email) DO UPDATE SET paid = excluded.paid`, guest{Email: "ann", Paid: true}))
		t.ok(tx.Commit())
		t.has(db.DB, `SELECT email, paid FROM guest`, "ann true")
	})
}

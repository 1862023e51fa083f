package orms

import (
	"database/sql"
	"fmt"
	"testing"
	"testing/fstest"

	"github.com/golang-migrate/migrate/v4"
	migratesqlite "github.com/golang-migrate/migrate/v4/database/sqlite3"
	"github.com/golang-migrate/migrate/v4/source/iofs"
	"github.com/pressly/goose/v3"
	"github.com/stretchr/testify/assert"
)

const (
	createTables = `
CREATE TABLE team(id INTEGER PRIMARY KEY, name TEXT);
CREATE TABLE player(team INTEGER REFERENCES team ON DELETE CASCADE, name TEXT);
INSERT INTO team VALUES (1, 'Reds; the first');
INSERT INTO player VALUES (1, 'Kim'), (1, 'Lee');
`
	dropTables = `
DROP TABLE player;
DROP TABLE team;
`
	// broken fails after it has changed something.
	broken = `
CREATE TABLE half(n);
DELETE FROM player;
INSERT INTO team VALUES (1, 'again');
`
)

// rebuild gives the teams' names another definition, in the way that SQLite's manual describes.
func rebuild(name string) string {
	return fmt.Sprintf(`
CREATE TABLE new_team(id INTEGER PRIMARY KEY, name %s);
INSERT INTO new_team SELECT * FROM team;
DROP TABLE team;
ALTER TABLE new_team RENAME TO team;
`, name)
}

// guarded is a migration for a connection that has foreign keys on.
func guarded(steps string) string {
	return "\nPRAGMA foreign_keys = OFF;\nBEGIN;" + steps + "PRAGMA foreign_key_check;\nCOMMIT;\nPRAGMA foreign_keys = ON;\n"
}

// A migrationStyle is one way to rebuild a table that another refers to.
type migrationStyle struct {
	params   string
	ownTx    bool // the migration has its own BEGIN and COMMIT
	up, down string
}

func inBothStyles(t *testing.T, program func(*trial, migrationStyle)) {
	for name, style := range map[string]migrationStyle{
		"foreign keys never set": {up: rebuild("TEXT NOT NULL"), down: rebuild("TEXT")},
		"foreign keys turned off": {
			params: "_foreign_keys=on", ownTx: true, up: guarded(rebuild("TEXT NOT NULL")), down: guarded(rebuild("TEXT")),
		},
	} {
		t.Run(name, func(t *testing.T) { compare(t, style.params, func(t *trial) { program(t, style) }) })
	}
}

// hasTeam checks that no row is lost, and whether a team's name is required.
func hasTeam(t *trial, db *sql.DB, required string) {
	t.Helper()
	t.has(db, `SELECT t.name, p.name FROM team t JOIN player p ON team = id ORDER BY 2`, "Reds; the first Kim", "Reds; the first Lee")
	t.has(db, `SELECT "notnull" FROM pragma_table_info('team') WHERE name = 'name'`, required)
	t.has(db, `SELECT name FROM sqlite_master WHERE name IN ('half', 'new_team')`)
}

func gooseFiles(style migrationStyle) fstest.MapFS {
	file := func(head, up, down string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte(head + "-- +goose Up" + up + "-- +goose Down" + down)}
	}
	var head string
	if style.ownTx {
		head = "-- +goose NO TRANSACTION\n"
	}
	return fstest.MapFS{
		"1_create.sql": file("", createTables, dropTables), "2_rebuild.sql": file(head, style.up, style.down), "3_broken.sql": file("", broken, "\n"),
	}
}

func TestGoose_UpAndDown(t *testing.T) {
	inBothStyles(t, func(t *trial, style migrationStyle) {
		ctx, db := t.Context(), t.open()
		p, err := goose.NewProvider(goose.DialectSQLite3, db, gooseFiles(style))
		t.ok(err)
		_, err = p.Up(ctx)
		assert.ErrorContains(t, err, "UNIQUE constraint failed: team.id")
		hasTeam(t, db, "1")
		status, err := p.Status(ctx)
		t.ok(err)
		for i, s := range status {
			assert.Equal(t, i == 2, s.AppliedAt.IsZero())
			t.see(s.State)
		}
		t.did(p.Down(ctx))
		hasTeam(t, db, "0")
		t.did(p.DownTo(ctx, 0))
		t.has(db, `SELECT name FROM sqlite_master WHERE name = 'team'`)
		t.did(p.UpTo(ctx, 2))
	})
}

// goose's older functions send each statement to the pool, BEGIN and COMMIT too.
func TestGoose_OnThePool(t *testing.T) {
	style := migrationStyle{ownTx: true, up: guarded(rebuild("TEXT NOT NULL")), down: guarded(rebuild("TEXT"))}
	goose.SetBaseFS(gooseFiles(style))
	goose.SetLogger(goose.NopLogger())
	assert.NoError(t, goose.SetDialect("sqlite3"))
	compare(t, "_fk=1", func(t *trial) {
		db := t.open()
		t.ok(goose.UpTo(db, ".", 2))
		hasTeam(t, db, "1")
		t.ok(goose.Down(db, "."))
		hasTeam(t, db, "0")
	})
}

func TestGolangMigrate_UpAndDown(t *testing.T) {
	inBothStyles(t, func(t *trial, style migrationStyle) {
		db, files := t.open(), fstest.MapFS{}
		failing := broken
		if style.ownTx {
			failing = "BEGIN;" + broken + "COMMIT;"
		}
		for name, text := range map[string]string{
			"1_create.up": createTables, "1_create.down": dropTables, "2_rebuild.up": style.up, "2_rebuild.down": style.down, "3_broken.up": failing,
		} {
			files[name+".sql"] = &fstest.MapFile{Data: []byte(text)}
		}
		source, err := iofs.New(files, ".")
		t.ok(err)
		target, err := migratesqlite.WithInstance(db, &migratesqlite.Config{NoTxWrap: style.ownTx})
		t.ok(err)
		m, err := migrate.NewWithInstance("iofs", source, "sqlite3", target)
		t.ok(err)

		assert.ErrorContains(t, m.Up(), "UNIQUE constraint failed: team.id")
		_, _ = db.Exec("ROLLBACK") // mattn leaves a failed script's transaction open in the pool
		version, dirty, err := m.Version()
		t.ok(err)
		assert.Equal(t, []any{uint(3), true}, []any{version, dirty})
		hasTeam(t, db, "1")
		t.ok(m.Force(2))
		t.ok(m.Steps(-1))
		hasTeam(t, db, "0")
		t.ok(m.Down())
		t.has(db, `SELECT name FROM sqlite_master WHERE name = 'team'`)
		t.ok(m.Migrate(2))
	})
}

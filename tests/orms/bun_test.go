package orms

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/sqlitedialect"
)

type Band struct {
	ID      int64  `bun:",pk,autoincrement"`
	Name    string `bun:",unique"`
	Touring bool
	Formed  time.Time
	Songs   []Song `bun:"rel:has-many,join:id=band_id"`
}

type Song struct {
	ID     int64 `bun:",pk,autoincrement"`
	BandID int64
	Title  string
}

func openBun(t *trial) *bun.DB {
	db := bun.NewDB(t.open(), sqlitedialect.New())
	t.ok(db.ResetModel(t.Context(), (*Band)(nil), (*Song)(nil)))
	return db
}

func TestBun_QuickStart(t *testing.T) {
	compare(t, "cache=shared", func(t *trial) {
		ctx, db := t.Context(), openBun(t)
		band := Band{Name: "The Semicolons; live", Touring: true, Formed: noon}
		t.did(db.NewInsert().Model(&band).Exec(ctx))
		t.did(db.NewInsert().Model(&[]Song{{BandID: band.ID, Title: "It's ?"}, {BandID: band.ID, Title: "$1"}}).Exec(ctx))
		var got Band
		t.ok(db.NewSelect().Model(&got).Relation("Songs").Where("formed = ?", noon).Scan(ctx))
		t.isNoon(got.Formed)
		assert.True(t, got.Touring)
		assert.Equal(t, []Song{{1, 1, "It's ?"}, {2, 1, "$1"}}, got.Songs)
		var rows []map[string]any
		t.ok(db.NewSelect().Table("bands").Scan(ctx, &rows))
		t.see(rows)

		t.did(db.NewAddColumn().Model(&band).ColumnExpr("city TEXT DEFAULT 'Leeds'").Exec(ctx))
		t.has(db.DB, `SELECT city FROM bands`, "Leeds")
		t.did(db.NewDropColumn().Model(&band).Column("city").Exec(ctx))
	})
}

func TestBun_NestedTransactionsUpsertsAndDuplicates(t *testing.T) {
	compare(t, "", func(t *trial) {
		ctx, db := t.Context(), openBun(t)
		add := func(name string, verdict error) func(context.Context, bun.Tx) error {
			return func(ctx context.Context, tx bun.Tx) error {
				_, err := tx.NewInsert().Model(&Band{Name: name}).Exec(ctx)
				return errors.Join(err, verdict)
			}
		}
		t.ok(db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
			t.ok(tx.RunInTx(ctx, nil, add("kept", nil)))
			assert.ErrorIs(t, tx.RunInTx(ctx, nil, add("undone", errChangedMind)), errChangedMind)
			require.EqualError(t, tx.RunInTx(ctx, nil, add("kept", nil)), "UNIQUE constraint failed: bands.name")
			_, err := tx.NewInsert().Model(&Band{Name: "kept", Touring: true}).On("CONFLICT (name) DO UPDATE").Set("touring = EXCLUDED.touring").Exec(ctx)
			return err
		}))
		t.has(db.DB, `SELECT name, touring FROM bands`, "kept true")
	})
}

package orms

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"gorm.io/driver/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

type Shelf struct {
	gorm.Model
	Label string `gorm:"uniqueIndex"`
	Width int
	Full  bool
	Jars  []Jar `gorm:"constraint:OnDelete:CASCADE"`
}

type Jar struct {
	ID      uint
	ShelfID uint
	Content string
}

var errChangedMind = errors.New("changed my mind")

func openGORM(t *trial) *gorm.DB {
	db, err := gorm.Open(sqlite.New(sqlite.Config{DriverName: t.driver, DSN: t.source}), &gorm.Config{
		TranslateError: true, Logger: logger.Discard, NowFunc: func() time.Time { return noon },
	})
	t.ok(err)
	pool, err := db.DB()
	t.ok(err)
	t.Cleanup(func() { assert.NoError(t, pool.Close()) })
	t.ok(db.AutoMigrate(&Shelf{}, &Jar{}))
	return db
}

func labels(t *trial, db *gorm.DB) (all []string) {
	t.ok(db.Model(&Shelf{}).Order("label").Pluck("label", &all).Error)
	return all
}

func TestGORM_QuickStart(t *testing.T) {
	compare(t, "", func(t *trial) {
		db := openGORM(t)
		t.ok(db.Create(&Shelf{Label: "top", Full: true, Jars: []Jar{{Content: "jam"}, {Content: "honey"}}}).Error)
		var shelf Shelf
		t.ok(db.Preload("Jars").First(&shelf, "label = ?", "top").Error)
		t.isNoon(shelf.CreatedAt)
		assert.True(t, shelf.Full)
		assert.Equal(t, []Jar{{1, 1, "jam"}, {2, 1, "honey"}}, shelf.Jars)

		assert.EqualValues(t, 1, db.Model(&shelf).Update("Width", 80).RowsAffected)
		row := map[string]any{}
		t.ok(db.Table("shelves").Take(&row).Error)
		t.see(row)
		t.ok(db.Delete(&shelf).Error)
		assert.ErrorIs(t, db.First(&shelf).Error, gorm.ErrRecordNotFound)
		t.ok(db.Unscoped().First(&shelf).Error)
		t.isNoon(shelf.DeletedAt.Time)
	})
}

func TestGORM_NestedTransactions(t *testing.T) {
	compare(t, "", func(t *trial) {
		db := openGORM(t)
		add := func(label string, verdict error) func(*gorm.DB) error {
			return func(tx *gorm.DB) error { return errors.Join(tx.Create(&Shelf{Label: label}).Error, verdict) }
		}
		t.ok(db.Transaction(func(tx *gorm.DB) error {
			t.ok(tx.Transaction(add("kept", nil)))
			assert.ErrorIs(t, tx.Transaction(func(tx *gorm.DB) error {
				t.ok(tx.Transaction(add("inside undone", nil)))
				return add("undone", errChangedMind)(tx)
			}), errChangedMind)
			return add("outer", nil)(tx)
		}))
		assert.ErrorIs(t, db.Transaction(add("never", errChangedMind)), errChangedMind)
		assert.Equal(t, []string{"kept", "outer"}, labels(t, db))
	})
}

func TestGORM_UpsertsAndConstraints(t *testing.T) {
	compare(t, "_foreign_keys=on", func(t *trial) {
		db := openGORM(t)
		t.ok(db.Create(&Shelf{Label: "a", Width: 1}).Error)
		assert.ErrorIs(t, db.Create(&Shelf{Label: "a"}).Error, gorm.ErrDuplicatedKey)
		assert.ErrorIs(t, db.Create(&Shelf{Model: gorm.Model{ID: 1}, Label: "b"}).Error, gorm.ErrDuplicatedKey)
		assert.ErrorIs(t, db.Create(&Jar{ShelfID: 9}).Error, gorm.ErrForeignKeyViolated)

		shelves := []Shelf{{Label: "a", Width: 2}, {Label: "b", Width: 3}}
		upsert := clause.OnConflict{Columns: []clause.Column{{Name: "label"}}, DoUpdates: clause.AssignmentColumns([]string{"width"})}
		t.ok(db.Clauses(upsert).Create(&shelves).Error)
		t.see(shelves[0].ID, shelves[1].ID)
		var widths []int
		t.ok(db.Model(&Shelf{}).Order("label").Pluck("width", &widths).Error)
		assert.Equal(t, []int{2, 3}, widths)
		assert.Zero(t, db.Clauses(clause.OnConflict{DoNothing: true}).Create(&Shelf{Label: "b"}).RowsAffected)
	})
}

// laterShelf is Shelf with a column changed, for which GORM rebuilds the table.
type laterShelf struct {
	gorm.Model
	Label string  `gorm:"uniqueIndex"`
	Width float64 `gorm:"not null;default:1"`
	Room  string
}

func (laterShelf) TableName() string { return "shelves" }

func TestGORM_RebuildingATableKeepsItsChildren(t *testing.T) {
	for name, params := range map[string]string{"by default": "", "with foreign keys": "_fk=1"} {
		t.Run(name, func(t *testing.T) {
			compare(t, params, func(t *trial) {
				db := openGORM(t)
				t.ok(db.Create(&Shelf{Label: "top", Jars: []Jar{{Content: "jam"}}}).Error)
				t.ok(db.AutoMigrate(&laterShelf{}))
				columns, err := db.Migrator().ColumnTypes(&laterShelf{})
				t.ok(err)
				for _, c := range columns {
					t.see(c.Name(), c.DatabaseTypeName(), c.ScanType())
				}
				t.ok(db.Migrator().AlterColumn(&Shelf{}, "Width"))
				t.has(t.open(), `SELECT label, content FROM shelves s JOIN jars ON shelf_id = s.id`, "top jam")

				t.ok(db.Migrator().DropTable(&Jar{}))
				assert.False(t, db.Migrator().HasTable(&Jar{}))
			})
		})
	}
}

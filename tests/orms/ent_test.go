package orms

import (
	"testing"
	"time"

	"entgo.io/ent/dialect"
	entsql "entgo.io/ent/dialect/sql"
	"entgo.io/ent/dialect/sql/schema"
	"entgo.io/ent/dialect/sql/sqlgraph"
	"entgo.io/ent/schema/field"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// These programs call the packages that ent's generated code calls.

// migrateEnt brings the schema to owners and their pets. Making the column
// "since" optional, or required again, has ent rebuild the owners' table.
func migrateEnt(t *trial, drv dialect.Driver, optional bool) {
	id := func() *schema.Column { return &schema.Column{Name: "id", Type: field.TypeInt, Increment: true} }
	owners := schema.NewTable("owners").AddPrimary(id()).
		AddColumn(&schema.Column{Name: "name", Type: field.TypeString, Unique: true}).
		AddColumn(&schema.Column{Name: "active", Type: field.TypeBool, Default: true}).
		AddColumn(&schema.Column{Name: "since", Type: field.TypeTime, Nullable: optional})
	owner := &schema.Column{Name: "owner_id", Type: field.TypeInt}
	pets := schema.NewTable("pets").AddPrimary(id()).AddColumn(owner).AddForeignKey(&schema.ForeignKey{
		Symbol: "pets_owner", Columns: []*schema.Column{owner}, RefTable: owners, RefColumns: owners.PrimaryKey, OnDelete: schema.Cascade,
	})
	m, err := schema.NewMigrate(drv, schema.WithDropColumn(true), schema.WithDropIndex(true))
	t.ok(err)
	t.ok(m.Create(t.Context(), owners, pets))
}

func newOwner(name string) *sqlgraph.CreateSpec {
	spec := sqlgraph.NewCreateSpec("owners", sqlgraph.NewFieldSpec("id", field.TypeInt))
	spec.SetField("name", field.TypeString, name)
	spec.SetField("since", field.TypeTime, noon)
	return spec
}

func newPet(owner any) *sqlgraph.CreateSpec {
	spec := sqlgraph.NewCreateSpec("pets", sqlgraph.NewFieldSpec("id", field.TypeInt))
	spec.SetField("owner_id", field.TypeInt, owner)
	return spec
}

func TestEnt_QuickStartUpsertsAndConstraints(t *testing.T) {
	compare(t, "cache=shared&_fk=1", func(t *trial) {
		ctx, db := t.Context(), t.open()
		drv := entsql.OpenDB(dialect.SQLite, db)
		migrateEnt(t, drv, false)
		t.ok(sqlgraph.CreateNode(ctx, drv, newOwner("Ada")))
		assert.True(t, sqlgraph.IsUniqueConstraintError(sqlgraph.CreateNode(ctx, drv, newOwner("Ada"))))
		assert.True(t, sqlgraph.IsForeignKeyConstraintError(sqlgraph.CreateNode(ctx, drv, newPet(9))))

		again := newOwner("Ada")
		again.SetField("active", field.TypeBool, false)
		again.OnConflict = []entsql.ConflictOption{entsql.ConflictColumns("name"), entsql.ResolveWithNewValues()}
		t.ok(sqlgraph.CreateNode(ctx, drv, again))
		assert.EqualValues(t, 1, again.ID.Value)

		tx, err := drv.Tx(ctx)
		t.ok(err)
		query, args := entsql.Dialect(dialect.SQLite).Delete("owners").Query()
		t.ok(tx.Exec(ctx, query, args, nil))
		t.ok(tx.Rollback())

		var rows entsql.Rows
		query, args = entsql.Dialect(dialect.SQLite).Select("active", "since").From(entsql.Table("owners")).Where(entsql.EQ("since", noon)).Query()
		t.ok(drv.Query(ctx, query, args, &rows))
		defer rows.Close()
		var got []struct {
			Active bool
			Since  time.Time
		}
		t.ok(entsql.ScanSlice(rows, &got))
		require.Len(t, got, 1)
		assert.False(t, got[0].Active)
		t.isNoon(got[0].Since)
	})
}

func TestEnt_RebuildingATableKeepsItsChildren(t *testing.T) {
	compare(t, "_fk=1", func(t *trial) {
		ctx, db := t.Context(), t.open()
		drv := entsql.OpenDB(dialect.SQLite, db)
		migrateEnt(t, drv, false)
		ada := newOwner("Ada")
		t.ok(sqlgraph.CreateNode(ctx, drv, ada))
		t.ok(sqlgraph.CreateNode(ctx, drv, newPet(ada.ID.Value)))
		const required = `SELECT "notnull" FROM pragma_table_info('owners') WHERE name = 'since'`
		migrateEnt(t, drv, true)
		t.has(db, required, "0")
		migrateEnt(t, drv, false)
		t.has(db, required, "1")
		t.has(db, `SELECT name FROM owners o JOIN pets ON owner_id = o.id`, "Ada")

		t.did(db.Exec(`DELETE FROM owners`))
		t.has(db, `SELECT count(*) FROM pets`, "0")
	})
}

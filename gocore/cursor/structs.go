package cursor

import (
	"database/sql"
	"iter"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/transom/transom/errcode"
)

// All gives each row after the cursor's position as a T, converted as by
// [Cursor.Scan]. An error, including that of a result cut short, is the last
// thing given. All does not close the cursor.
//
// If T is a struct or a pointer to one, a column goes to an exported field: the
// one tagged `db:"name"`, or else the one of that name. Letter case is ignored,
// and so are underscores when there is no tag, so ID takes _id. Fields of
// embedded structs count, and `db:"-"` leaves one out.
//
// A field with no column stays zero, and a column with no field is skipped, so
// a provider may gain columns. Both at once look like a misspelling, and are an
// error. Any other T takes a result of one column.
func All[T any](c *Cursor) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var row, zero T
		target := reflect.ValueOf(&row).Elem()
		paths, err := fieldPaths(target.Type(), c.columns)
		for err == nil && c.Next() {
			row = zero
			for col := 0; col < len(paths) && err == nil; col++ {
				if paths[col] != nil {
					err = c.scanColumn(col, fieldAt(target, paths[col]).Addr().Interface())
				}
			}
			if err == nil && !yield(row, nil) {
				return
			}
		}
		if err == nil {
			err = c.Err()
		}
		if err != nil {
			yield(zero, err)
		}
	}
}

// fieldAt follows field numbers from v, making the structs on the way.
func fieldAt(v reflect.Value, path []int) reflect.Value {
	for _, i := range path {
		if v.Kind() == reflect.Pointer {
			if v.IsNil() {
				v.Set(reflect.New(v.Type().Elem()))
			}
			v = v.Elem()
		}
		v = v.Field(i)
	}
	return v
}

// fieldPaths says where in a t each column goes: nowhere if its path is nil,
// and to the t itself if it is empty.
func fieldPaths(t reflect.Type, columns []string) ([][]int, error) {
	record, ok := recordType(t)
	if !ok {
		if len(columns) != 1 {
			return nil, errcode.Invalid.Errorf("%v takes one column, and the cursor has %q", t, columns)
		}
		return [][]int{{}}, nil
	}
	fields := structFields(record, nil, nil)
	paths := make([][]int, len(columns))
	for col, name := range columns {
		path, err := bestField(record, fields, name)
		if err != nil {
			return nil, err
		}
		if path == nil {
			if !allHaveColumns(fields, columns) {
				return nil, errcode.NotFound.Errorf("%v has no field for column %q", record, name)
			}
			continue
		}
		if other := slices.IndexFunc(paths, func(p []int) bool { return slices.Equal(p, path) }); other >= 0 {
			return nil, errcode.Invalid.Errorf("columns %q and %q go to the same field of %v", columns[other], name, record)
		}
		paths[col] = path
	}
	return paths, nil
}

func allHaveColumns(fields []structField, columns []string) bool {
	for _, f := range fields {
		if !slices.ContainsFunc(columns, func(name string) bool { return f.distance(name) >= 0 }) {
			return false
		}
	}
	return len(fields) > 0
}

// recordType returns the struct that t is or points to, unless that struct
// stands for a single value.
func recordType(t reflect.Type) (reflect.Type, bool) {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	single := t == reflect.TypeFor[time.Time]() || reflect.PointerTo(t).Implements(reflect.TypeFor[sql.Scanner]())
	return t, t.Kind() == reflect.Struct && !single
}

type structField struct {
	name   string
	tagged bool
	path   []int
}

// structFields lists the fields of t, which lies at path inside the outer structs.
func structFields(t reflect.Type, path []int, outer []reflect.Type) []structField {
	if slices.Contains(outer, t) {
		return nil
	}
	var fields []structField
	for i := range t.NumField() {
		f, at := t.Field(i), append(slices.Clip(path), i)
		tag, _, _ := strings.Cut(f.Tag.Get("db"), ",")
		inner, isRecord := recordType(f.Type)
		switch {
		case tag == "-":
		case f.Anonymous && isRecord && (f.IsExported() || inner == f.Type): // an unexported pointer cannot be set
			fields = append(fields, structFields(inner, at, append(outer, t))...)
		case !f.IsExported():
		case tag != "":
			fields = append(fields, structField{tag, true, at})
		default:
			fields = append(fields, structField{f.Name, false, at})
		}
	}
	return fields
}

// bestField prefers the closest name, and then the field least deeply embedded.
// It gives nil if there is none.
func bestField(t reflect.Type, fields []structField, column string) ([]int, error) {
	var best, bestRank []int
	tied := false
	for _, f := range fields {
		distance := f.distance(column)
		if distance < 0 {
			continue
		}
		rank := []int{distance, len(f.path)}
		if order := slices.Compare(rank, bestRank); best == nil || order < 0 {
			best, bestRank, tied = f.path, rank, false
		} else if order == 0 {
			tied = true
		}
	}
	if tied {
		return nil, errcode.Invalid.Errorf("%v has more than one field for column %q", t, column)
	}
	return best, nil
}

// distance is lower for a better match, and -1 for none.
func (f structField) distance(column string) int {
	switch {
	case f.tagged && f.name == column:
		return 0
	case f.tagged && strings.EqualFold(f.name, column):
		return 1
	case f.tagged:
		return -1
	case strings.EqualFold(f.name, column):
		return 2
	case strings.EqualFold(strings.ReplaceAll(f.name, "_", ""), strings.ReplaceAll(column, "_", "")):
		return 3
	}
	return -1
}

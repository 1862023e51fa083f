// Package config owns the reading of TOML files. It is strict, since a key that
// is passed over could leave a provider more open than its owner meant.
package config

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/textfile"
)

// Decode reads a TOML file into the struct that v points to. Keys must be spelt
// exactly as its `toml` tags. A mistake in the file is errcode.Invalid, and
// its message opens with the path and line.
func Decode(path string, v any) error {
	data, err := textfile.ReadFile(path)
	if err != nil {
		return err
	}
	doc := document{path: path, data: data}
	if err := doc.checkEncoding(); err != nil {
		return err
	}
	if err := doc.checkKeys(reflect.TypeOf(v)); err != nil {
		return err
	}
	err = toml.NewDecoder(bytes.NewReader(data)).DisallowUnknownFields().Decode(v)
	if placed, ok := errors.AsType[*toml.DecodeError](err); ok {
		return doc.explain(placed)
	} else if err != nil {
		return errcode.Invalid.Errorf("%s: %w", path, err)
	}
	return nil
}

type document struct {
	path string
	data []byte
}

func (d document) errorf(line int, format string, args ...any) error {
	return errcode.Invalid.Errorf("%s:%d: %s", d.path, line, fmt.Sprintf(format, args...))
}

func (d document) explain(err *toml.DecodeError) error {
	line, column := err.Position()
	// The parser would name the first byte of a character that cannot be seen.
	if text := bytes.Split(d.data, []byte("\n"))[line-1]; bytes.HasPrefix(text[min(column-1, len(text)):], []byte("\u00a0")) {
		return d.errorf(line, "there is a no-break space; type a plain one")
	}
	return d.errorf(line, "%s", strings.TrimPrefix(err.Error(), "toml: "))
}

func (d document) lineOf(key *unstable.Node) int {
	return 1 + bytes.Count(d.data[:key.Raw.Offset], []byte("\n"))
}

func (d document) checkEncoding() error {
	for i, line := range bytes.Split(d.data, []byte("\n")) {
		if !utf8.Valid(line) {
			return d.errorf(i+1, "the text is not UTF-8; save the file as UTF-8")
		}
	}
	return nil
}

// checkKeys compares the document with the type that it is to fill. The decoder
// alone would take keys in any letter case, and let [[Rule]] overwrite [[rule]].
// Faults of syntax are left for it to report.
func (d document) checkKeys(root reflect.Type) (err error) {
	var p unstable.Parser
	p.Reset(d.data)
	for table := root; err == nil && p.NextExpression(); {
		if e := p.Expression(); e.Kind == unstable.KeyValue {
			err = d.checkEntry(table, e)
		} else {
			table, err = d.checkHeader(root, e)
		}
	}
	return err
}

func (d document) checkHeader(root reflect.Type, header *unstable.Node) (reflect.Type, error) {
	t, key, err := d.follow(root, header)
	if err != nil {
		return nil, err
	}
	if t.Kind() == reflect.Slice && header.Kind == unstable.Table {
		return nil, d.errorf(d.lineOf(key), "%q is a list; open each of its entries with [[double brackets]]", key.Data)
	}
	return t, nil
}

func (d document) checkEntry(table reflect.Type, entry *unstable.Node) error {
	t, key, err := d.follow(table, entry)
	if err != nil {
		return err
	}
	return d.checkValue(t, key, entry.Value())
}

func (d document) checkValue(t reflect.Type, key, value *unstable.Node) (err error) {
	if want := mismatch(t, value.Kind); want != "" {
		return d.errorf(d.lineOf(key), "%q needs %s", key.Data, want)
	}
	for items := value.Children(); err == nil && items.Next(); {
		if value.Kind == unstable.InlineTable {
			err = d.checkEntry(t, items.Node())
		} else if t.Kind() == reflect.Slice {
			err = d.checkValue(t.Elem(), key, items.Node())
		}
	}
	return err
}

// mismatch says how a value of type t is written, if it is not written as kind.
func mismatch(t reflect.Type, kind unstable.Kind) string {
	_, parsesText := reflect.PointerTo(t).MethodByName("UnmarshalText")
	switch {
	case parsesText && kind != unstable.Array && kind != unstable.InlineTable:
	case t.Kind() == reflect.Slice && kind != unstable.Array:
		return "a list in [brackets]"
	case t.Kind() == reflect.Map && kind != unstable.InlineTable:
		return `a table, such as { name = "value" }`
	case parsesText, t.Kind() == reflect.String && kind != unstable.String:
		return "text in quotes"
	case t.Kind() == reflect.Bool && kind != unstable.Bool:
		return "true or false"
	case t.Kind() == reflect.Int && kind != unstable.Integer:
		return "a whole number"
	}
	return ""
}

// follow walks the dotted key of a header or entry from t, and returns the type
// that it leads to and its last part.
func (d document) follow(t reflect.Type, n *unstable.Node) (_ reflect.Type, key *unstable.Node, err error) {
	for parts := n.Key(); parts.Next(); {
		key = parts.Node()
		for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
			t = t.Elem()
		}
		switch t.Kind() {
		case reflect.Map:
			if t = t.Elem(); t.Kind() == reflect.String && !parts.IsLast() {
				return nil, nil, d.errorf(d.lineOf(key), "the name that begins with %q has a dot; put it in quotes", key.Data)
			}
		case reflect.Struct:
			if t, err = d.field(t, key); err != nil {
				return nil, nil, err
			}
		}
	}
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t, key, nil
}

func (d document) field(t reflect.Type, key *unstable.Node) (reflect.Type, error) {
	var known []string
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("toml"), ",")
		if name == "" || name == "-" {
			continue
		}
		if name == string(key.Data) {
			return f.Type, nil
		}
		known = append(known, name)
	}
	return nil, d.errorf(d.lineOf(key), "unknown key %q; the keys here are %s", key.Data, strings.Join(known, ", "))
}

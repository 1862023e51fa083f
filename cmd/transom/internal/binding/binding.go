// Package binding owns the syntax of values on the command line: bindings,
// selection arguments and projections.
package binding

import (
	"encoding/hex"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// Parse reads NAME:TYPE:VALUE. As on Android, a backslash makes the next
// character literal. A colon in the value needs none.
func Parse(binding string) (name string, value any, err error) {
	fields, err := split(binding)
	if err != nil {
		return "", nil, err
	}
	if len(fields) == 2 && strings.EqualFold(fields[1], "n") {
		fields = append(fields, "")
	}
	if len(fields) < 3 || fields[0] == "" {
		return "", nil, errcode.Invalid.Errorf("write it as NAME:TYPE:VALUE, such as title:s:Milk")
	}
	value, err = convert(fields[1], fields[2])
	return fields[0], value, err
}

// split cuts at the first two colons that are not escaped, and unescapes.
func split(binding string) ([]string, error) {
	var fields []string
	var field []byte
	for i := 0; i < len(binding); i++ {
		switch b := binding[i]; {
		case b == '\\':
			if i++; i == len(binding) {
				return nil, errcode.Invalid.Errorf(`it ends in a backslash; write \\ for one`)
			}
			field = append(field, binding[i])
		case b == ':' && len(fields) < 2:
			fields, field = append(fields, string(field)), field[:0]
		default:
			field = append(field, b)
		}
	}
	return append(fields, string(field)), nil
}

// Typed reads TYPE:VALUE. The value has no escapes.
func Typed(arg string) (any, error) {
	kind, text, ok := strings.Cut(arg, ":")
	if !ok && !strings.EqualFold(kind, "n") {
		return nil, errcode.Invalid.Errorf("write it as TYPE:VALUE, such as s:42")
	}
	return convert(kind, text)
}

func convert(kind, text string) (any, error) {
	switch strings.ToLower(kind) {
	case "s":
		return text, nil
	case "n":
		return nil, nil
	case "b":
		// Android reads every other word as false, 1 and yes among them.
		if !strings.EqualFold(text, "true") && !strings.EqualFold(text, "false") {
			return nil, errcode.Invalid.Errorf("%q is neither true nor false", text)
		}
		return strings.EqualFold(text, "true"), nil
	case "i":
		return integer(text, 32, "; use the type l")
	case "l":
		return integer(text, 64, "")
	case "f":
		return floating(text, 32)
	case "d":
		return floating(text, 64)
	case "x":
		blob, err := hex.DecodeString(text)
		if err != nil {
			return nil, errcode.Invalid.Errorf("a blob is written as pairs of hexadecimal digits")
		}
		return blob, nil
	}
	return nil, errcode.Invalid.Errorf("no type %q: the types are s, b, i, l, f, d, n and x", kind)
}

func integer(text string, bits int, advice string) (any, error) {
	n, err := strconv.ParseInt(text, 10, bits)
	if errors.Is(err, strconv.ErrRange) {
		return nil, errcode.Invalid.Errorf("%s does not fit %d bits%s", text, bits, advice)
	}
	if err != nil {
		return nil, errcode.Invalid.Errorf("%q is not an integer", text)
	}
	return n, nil
}

// floating takes a number too large as infinity, which is how queries print it.
func floating(text string, bits int) (any, error) {
	f, err := strconv.ParseFloat(text, bits)
	if errors.Is(err, strconv.ErrSyntax) || math.IsNaN(f) {
		return nil, errcode.Invalid.Errorf("%q is not a number", text)
	}
	return f, nil
}

var plainNumber = regexp.MustCompile(`^-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]+)?$`)

// Guess reads a plainly written number as one, and all else as text: 007, +1
// and 0x10, and digits that a number of 64 bits cannot hold.
func Guess(arg string) any {
	if !plainNumber.MatchString(arg) {
		return arg
	}
	if !strings.ContainsAny(arg, ".eE") {
		if n, err := strconv.ParseInt(arg, 10, 64); err == nil {
			return n
		}
	} else if f, err := strconv.ParseFloat(arg, 64); err == nil {
		return f
	}
	return arg
}

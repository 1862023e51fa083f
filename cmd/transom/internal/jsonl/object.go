package jsonl

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/transom/transom/internal/page"
)

// An objectMember is one key of an object and its value. Both may borrow the line.
type objectMember struct {
	key    []byte
	value  page.Value
	column string
}

// parseObject appends the members of the object that is the whole of line.
//
// The standard library checks the syntax, but does not decode: it would drop
// repeated keys, and quietly replace what is not Unicode.
func parseObject(line []byte, members []objectMember) ([]objectMember, error) {
	if err := checkObject(line); err != nil {
		return nil, err
	}
	for rest := line; ; {
		key, text, after := nextMember(rest)
		if key == nil {
			return members, nil
		}
		var m objectMember
		var err error
		if m.key, err = unquote(key); err == nil {
			m.value, err = parseValue(text)
		}
		if err != nil {
			return nil, fmt.Errorf("key %s: %w", key, err)
		}
		members, rest = append(members, m), after
	}
}

func checkObject(line []byte) error {
	switch {
	case !utf8.Valid(line):
		return errors.New("the text is not UTF-8; convert the file, as with iconv -f CP1252 -t UTF-8")
	case line[0] == '[':
		return errors.New("expected one JSON object a line, not an array; jq -c '.[]' converts one")
	case line[0] != '{':
		return fmt.Errorf("expected a JSON object, not %.20q", line)
	case json.Valid(line):
		return nil
	case bytes.Contains(line, []byte("}\r{")):
		return errors.New(`the lines end in CR alone; convert the file, as with tr '\r' '\n'`)
	}
	err := json.Unmarshal(line, new(json.RawMessage))
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok && syntax.Offset < int64(len(line)) {
		return fmt.Errorf("not JSON at character %d: %w", utf8.RuneCount(line[:syntax.Offset]), err)
	}
	return fmt.Errorf("not one whole JSON object: %w", err)
}

// nextMember takes a key and a value, still as JSON, from valid text that
// begins at the brace or comma before them. The key is nil at the end.
func nextMember(text []byte) (key, value, rest []byte) {
	if text = skipSpace(text); text[0] == '}' {
		return nil, nil, nil
	}
	if text = skipSpace(text[1:]); text[0] == '}' {
		return nil, nil, nil
	}
	key, text = cutValue(text)
	value, rest = cutValue(skipSpace(skipSpace(text)[1:]))
	return key, value, rest
}

func skipSpace(text []byte) []byte {
	for text[0] <= ' ' {
		text = text[1:]
	}
	return text
}

// cutValue splits off the value at the start of the rest of a valid object.
func cutValue(text []byte) (value, rest []byte) {
	for i, depth := 0, 0; ; i++ {
		switch b := text[i]; {
		case b == '"':
			for i++; text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case b == '{' || b == '[':
			depth++
		case depth == 0 && (b == ',' || b == ':' || b == '}' || b <= ' '):
			return text[:i], text[i:]
		case b == '}' || b == ']':
			depth--
		}
	}
}

func parseValue(text []byte) (page.Value, error) {
	switch text[0] {
	case 'n':
		return page.Value{}, nil
	case 't':
		return page.Value{Type: page.Integer, Bits: 1}, nil
	case 'f':
		return page.Value{Type: page.Integer}, nil
	case '"':
		s, err := unquote(text)
		return page.Value{Type: page.Text, Bytes: s}, err
	case '{', '[':
		return parseNested(text)
	}
	if bytes.ContainsAny(text, ".eE") {
		f, _ := strconv.ParseFloat(string(text), 64) // out of range is infinity, as queries print it
		return page.Value{Type: page.Float, Bits: math.Float64bits(f)}, nil
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	if err != nil {
		return page.Value{}, fmt.Errorf("%.40s does not fit 64 bits; quote it to store text, or add .0 to round it", text)
	}
	return page.Value{Type: page.Integer, Bits: uint64(n)}, nil
}

var tags = map[string]page.Type{"$blob": page.Blob, "$text": page.Text}

// parseNested decodes {"$blob": ...} and {"$text": ...}. Any other object or
// array is kept as JSON text, which is how SQLite holds them.
func parseNested(text []byte) (page.Value, error) {
	if text[0] == '{' {
		if key, value, rest := nextMember(text); key != nil && skipSpace(rest)[0] == '}' {
			tag, _ := unquote(key) // a broken key is no tag
			if class, ok := tags[string(tag)]; ok {
				data, err := unbase64(value)
				return page.Value{Type: class, Bytes: data}, err
			}
		}
	}
	var compact bytes.Buffer
	err := json.Compact(&compact, text)
	return page.Value{Type: page.Text, Bytes: compact.Bytes()}, err
}

func unbase64(value []byte) ([]byte, error) {
	if value[0] != '"' {
		return nil, errors.New("expected a string of base64")
	}
	text, err := unquote(value)
	if err != nil {
		return nil, err
	}
	return base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(text, "="))
}

// unescaped maps the letter after a backslash to its meaning.
var unescaped = [256]byte{'"': '"', '\\': '\\', '/': '/', 'b': '\b', 'f': '\f', 'n': '\n', 'r': '\r', 't': '\t'}

// unquote decodes a valid JSON string. One with no escapes is borrowed.
func unquote(quoted []byte) ([]byte, error) {
	text := quoted[1 : len(quoted)-1]
	if bytes.IndexByte(text, '\\') < 0 {
		return text, nil
	}
	out := make([]byte, 0, len(text))
	for {
		plain, escape, found := bytes.Cut(text, []byte(`\`))
		if out = append(out, plain...); !found {
			return out, nil
		}
		if escape[0] != 'u' {
			out, text = append(out, unescaped[escape[0]]), escape[1:]
			continue
		}
		r := hexRune(escape[1:5])
		if text = escape[5:]; utf16.IsSurrogate(r) {
			low := utf8.RuneError
			if bytes.HasPrefix(text, []byte(`\u`)) {
				low, text = hexRune(text[2:6]), text[6:]
			}
			if r = utf16.DecodeRune(r, low); r == utf8.RuneError {
				return nil, fmt.Errorf(`\%s is half a character`, escape[:5])
			}
		}
		out = utf8.AppendRune(out, r)
	}
}

func hexRune(digits []byte) rune {
	n, _ := strconv.ParseUint(string(digits), 16, 16) // the syntax is checked
	return rune(n)
}

package output

import (
	"fmt"
	"io"
	"maps"
	"slices"
)

// Values prints what a provider's method returned, on one line: as Android's
// bundle in that format, and otherwise as a JSON object.
func Values(w io.Writer, values map[string]any, opts Style) error {
	out := &sink{w: w}
	switch {
	case opts.Format != Android:
		out.jsonValue(values)
	case values == nil:
		out.put("Result: null")
	default:
		out.put("Result: ")
		(&android{out: out, escape: opts.Terminal && !opts.Raw}).value(values)
	}
	out.put("\n")
	out.flush()
	return out.err
}

// each calls print for the items, with the separator between them.
func each[T any](out *sink, open, separator, shut string, items []T, print func(T)) {
	out.put(open)
	for i, item := range items {
		if i > 0 {
			out.put(separator)
		}
		print(item)
	}
	out.put(shut)
}

func (s *sink) jsonValue(v any) {
	switch v := v.(type) {
	case nil:
		s.put("null")
	case float64:
		s.jsonReal(v)
	case string:
		s.jsonText([]byte(v))
	case []byte:
		s.jsonBytes("$blob", v)
	case []any:
		each(s, "[", ",", "]", v, s.jsonValue)
	case map[string]any:
		keys := slices.Sorted(maps.Keys(v))
		names := distinct(keys)
		each(s, "{", ",", "}", keys, func(key string) {
			s.jsonText([]byte(names[0]))
			s.put(":")
			s.jsonValue(v[key])
			names = names[1:]
		})
	default: // int64 or bool
		s.buf = fmt.Append(s.buf, v)
	}
}

func (p *android) value(v any) {
	switch v := v.(type) {
	case nil:
		p.out.put("null")
	case float64:
		p.out.put(javaReal(v, 64))
	case string:
		p.text([]byte(v))
	case []byte:
		p.out.put("BLOB")
	case []any:
		each(p.out, "[", ", ", "]", v, p.value)
	case map[string]any:
		each(p.out, "Bundle[{", ", ", "}]", slices.Sorted(maps.Keys(v)), func(key string) {
			p.text([]byte(key))
			p.out.put("=")
			p.value(v[key])
		})
	default: // int64 or bool
		p.out.buf = fmt.Append(p.out.buf, v)
	}
}

package wire

import (
	"database/sql/driver"
	"reflect"
	"slices"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/value"
)

// MaxNesting bounds the values that are written, which stops at a cycle, and
// those that a client reads.
const MaxNesting = 1000

// presize bounds what a peer's count makes us allocate before its items are seen.
const presize = 1024

// WriteStrings writes a counted list.
func WriteStrings(p *binderlike.Parcel, list []string) {
	p.WriteUint32(uint32(len(list)))
	for _, s := range list {
		p.WriteString(s)
	}
}

// ReadStrings reads a counted list. An empty one is nil.
func ReadStrings(p *binderlike.Parcel) []string {
	return ReadList(p, 4, (*binderlike.Parcel).ReadString)
}

// ReadList reads a counted list of items that take at least minBytes each. An
// empty one is nil.
func ReadList[T any](p *binderlike.Parcel, minBytes int, item func(*binderlike.Parcel) T) []T {
	n := p.ReadCount(minBytes)
	if n == 0 {
		return nil
	}
	list := make([]T, 0, min(n, presize))
	for len(list) < n && p.Err() == nil {
		list = append(list, item(p))
	}
	return list
}

// WriteValue writes a tagged value. One that cannot be sent fails the parcel.
func WriteValue(p *binderlike.Parcel, v any) { writeValue(p, v, 0) }

func writeValue(p *binderlike.Parcel, v any, depth int) {
	switch v := v.(type) {
	case nil:
		p.WriteUint32(TagNull)
	case int:
		p.WriteUint32(TagInteger)
		p.WriteInt64(int64(v))
	case int64:
		p.WriteUint32(TagInteger)
		p.WriteInt64(v)
	case float64:
		p.WriteUint32(TagFloat)
		p.WriteFloat64(v)
	case string:
		p.WriteUint32(TagText)
		p.WriteString(v)
	case bool:
		p.WriteUint32(TagBool)
		p.WriteBool(v)
	default:
		writeOther(p, v, depth)
	}
}

func writeOther(p *binderlike.Parcel, v any, depth int) {
	r := reflect.ValueOf(v)
	_, valuer := v.(driver.Valuer)
	switch {
	case p.Err() != nil:
	case depth >= MaxNesting:
		p.Fail(errcode.Limit.Errorf("a value is nested more than %d deep", MaxNesting))
	case !valuer && r.Kind() == reflect.Slice && r.Type().Elem().Kind() != reflect.Uint8:
		p.WriteUint32(TagList)
		p.WriteUint32(uint32(r.Len()))
		for i := range r.Len() {
			writeValue(p, r.Index(i).Interface(), depth+1)
		}
	case !valuer && r.Kind() == reflect.Map && r.Type().Key().Kind() == reflect.String:
		m := make(map[string]any, r.Len())
		for k, v := range r.Seq2() {
			m[k.String()] = v.Interface()
		}
		p.WriteUint32(TagMap)
		WriteEntries(p, m, func(p *binderlike.Parcel, v any) { writeValue(p, v, depth+1) })
	default:
		v, err := value.Scalar(v)
		if err != nil {
			p.Fail(err)
		} else if b, ok := v.([]byte); ok {
			p.WriteUint32(TagBlob)
			p.WriteBytes(b)
		} else {
			writeValue(p, v, depth)
		}
	}
}

// WriteMap writes counted pairs of a name and a tagged value.
func WriteMap(p *binderlike.Parcel, m map[string]any) { WriteEntries(p, m, WriteValue) }

// WriteEntries is WriteMap with the caller's way of writing a value. Names go
// in order, so that equal maps give equal bytes.
func WriteEntries(p *binderlike.Parcel, m map[string]any, write func(*binderlike.Parcel, any)) {
	p.WriteUint32(uint32(len(m)))
	if len(m) == 0 {
		return
	}
	names := make([]string, 0, 16)
	for name := range m {
		names = append(names, name)
	}
	slices.Sort(names)
	for _, name := range names {
		p.WriteString(name)
		write(p, m[name])
	}
}

// ReadMap reads what WriteMap wrote, allowing lists and maps within it to a
// depth of nesting. An empty map is nil.
func ReadMap(p *binderlike.Parcel, nesting int) map[string]any {
	return ReadEntries(p, func(p *binderlike.Parcel) any { return ReadTagged(p, p.ReadUint32(), nesting) })
}

// ReadEntries is ReadMap with the caller's way of reading a value.
func ReadEntries(p *binderlike.Parcel, read func(*binderlike.Parcel) any) map[string]any {
	n := p.ReadCount(8)
	if n == 0 {
		return nil
	}
	m := make(map[string]any, min(n, presize))
	for i := 0; i < n && p.Err() == nil; i++ {
		name := p.ReadString()
		if m[name] = read(p); len(m) <= i {
			p.Fail(errcode.Invalid.Errorf("the name %.80q is given twice", name))
		}
	}
	return m
}

// ReadTagged reads the value that follows tag.
func ReadTagged(p *binderlike.Parcel, tag uint32, nesting int) any {
	if nesting <= 0 && (tag == TagList || tag == TagMap) {
		p.Fail(errcode.Limit.Errorf("the limit Nesting is reached: a value is nested too deeply"))
		return nil
	}
	switch tag {
	case TagNull:
	case TagInteger:
		return p.ReadInt64()
	case TagFloat:
		return p.ReadFloat64()
	case TagText:
		return p.ReadString()
	case TagBlob:
		return p.ReadBytes()
	case TagBool:
		return p.ReadBool()
	case TagList:
		if list := ReadList(p, 4, func(p *binderlike.Parcel) any { return ReadTagged(p, p.ReadUint32(), nesting-1) }); list != nil {
			return list
		}
		return []any{}
	case TagMap:
		if m := ReadMap(p, nesting-1); m != nil {
			return m
		}
		return map[string]any{}
	default:
		p.Fail(errcode.Protocol.Errorf("no value has the tag %d here", tag))
	}
	return nil
}

package page

import (
	"bytes"
	"math"
	"strconv"

	"github.com/transom/transom/errcode"
)

// A Type is the storage class of a cell.
type Type uint32

// The types. The numbers are those stored in a window.
const (
	Null Type = iota
	Integer
	Float
	Text
	Blob
)

var typeNames = [...]string{"null", "integer", "float", "text", "blob"}

// String returns the type's name in lower case.
func (t Type) String() string {
	if t <= Blob {
		return typeNames[t]
	}
	return "type " + strconv.FormatUint(uint64(t), 10)
}

// A Value is one cell. Bits holds an Integer or the IEEE bits of a Float.
// Bytes holds a Text, with no terminator, or a Blob, and is borrowed.
type Value struct {
	Type  Type
	Bits  uint64
	Bytes []byte
}

// Int64 converts v. A Float is cut toward zero and a Text read as far as it is
// a decimal integer; both saturate. NULL is 0, and a Blob is an error.
func (v Value) Int64() (int64, error) {
	switch v.Type {
	case Null:
		return 0, nil
	case Integer:
		return int64(v.Bits), nil
	case Float:
		return truncate(math.Float64frombits(v.Bits)), nil
	case Text:
		s := trimSpace(v.Bytes)
		return parseInt(s[:skipDigits(s, skipSign(s, 0))]), nil
	}
	return 0, v.cannotBe("an integer")
}

// Float64 converts v. A Text is read as far as it is a decimal number. NULL is
// 0, and a Blob is an error.
func (v Value) Float64() (float64, error) {
	switch v.Type {
	case Null:
		return 0, nil
	case Integer:
		return float64(int64(v.Bits)), nil
	case Float:
		return math.Float64frombits(v.Bits), nil
	case Text:
		// ParseFloat gives 0 for no number and an infinity for one too large, which is what is wanted.
		f, _ := strconv.ParseFloat(string(floatPrefix(trimSpace(v.Bytes))), 64)
		return f, nil
	}
	return 0, v.cannotBe("a float")
}

// AppendText appends v as text. A Float takes the fewest digits that read back
// exactly, with a point or an exponent; infinity is 9e999. NULL adds nothing,
// and a Blob is an error.
func (v Value) AppendText(dst []byte) ([]byte, error) {
	switch v.Type {
	case Null:
		return dst, nil
	case Integer:
		return strconv.AppendInt(dst, int64(v.Bits), 10), nil
	case Float:
		return appendFloat(dst, math.Float64frombits(v.Bits)), nil
	case Text:
		return append(dst, v.Bytes...), nil
	}
	return dst, v.cannotBe("text")
}

// Any returns a copy of v as nil, int64, float64, string or a non-nil []byte.
func (v Value) Any() any {
	switch v.Type {
	case Integer:
		return int64(v.Bits)
	case Float:
		return math.Float64frombits(v.Bits)
	case Text:
		return string(v.Bytes)
	case Blob:
		return append([]byte{}, v.Bytes...)
	}
	return nil
}

func (v Value) cannotBe(what string) error {
	return errcode.Type.Errorf("a %v cannot be read as %s", v.Type, what)
}

func truncate(f float64) int64 {
	switch {
	case math.IsNaN(f):
		return 0
	case f >= 1<<63:
		return math.MaxInt64
	case f <= -1<<63:
		return math.MinInt64
	}
	return int64(f)
}

func appendFloat(dst []byte, f float64) []byte {
	switch abs := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(dst, "9e999"...)
	case math.IsInf(f, -1):
		return append(dst, "-9e999"...)
	case abs != 0 && abs < 1e-4, abs >= 1e16:
		return strconv.AppendFloat(dst, f, 'e', -1, 64)
	}
	dst = strconv.AppendFloat(dst, f, 'f', -1, 64)
	if f == math.Trunc(f) {
		dst = append(dst, ".0"...)
	}
	return dst
}

// parseInt reads a sign and digits. It gives 0 for none and saturates.
func parseInt(s []byte) int64 {
	n, _ := strconv.ParseInt(string(s), 10, 64)
	return n
}

func floatPrefix(s []byte) []byte {
	end := skipDigits(s, skipSign(s, 0))
	if end < len(s) && s[end] == '.' {
		end = skipDigits(s, end+1)
	}
	if end < len(s) && s[end]|0x20 == 'e' {
		digits := skipSign(s, end+1)
		if past := skipDigits(s, digits); past > digits {
			end = past
		}
	}
	return s[:end]
}

func trimSpace(s []byte) []byte { return bytes.TrimLeft(s, " \t\n\v\f\r") }

func skipSign(s []byte, i int) int {
	if i < len(s) && (s[i] == '+' || s[i] == '-') {
		i++
	}
	return i
}

func skipDigits(s []byte, i int) int {
	for i < len(s) && s[i]-'0' <= 9 {
		i++
	}
	return i
}

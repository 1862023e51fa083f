package expr

import (
	"database/sql"
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
)

// maxParams leaves a provider room for its own below SQLite's limit of 32766.
const maxParams = 30000

// Params numbers parameters as SQLite does: ? takes the next number, ?N takes
// N, and a name takes the next number when it is first seen.
type Params struct {
	count int
	named map[string]int // by the name with its sign
}

// Len is the highest number given out.
func (p *Params) Len() int { return p.count }

func (p *Params) add(raw string) (int, error) {
	n := p.count + 1
	switch {
	case raw == "?":
	case raw[0] == '?':
		n, _ = strconv.Atoi(raw[1:]) // out of range gives the largest int
	case p.named[raw] > 0:
		n = p.named[raw]
	case p.named == nil:
		p.named = map[string]int{raw: n}
	default:
		p.named[raw] = n
	}
	if n < 1 || n > maxParams {
		return 0, errcode.Invalid.Errorf("parameters are numbered from 1 to %d, which leaves out %.40q", maxParams, raw)
	}
	p.count = max(p.count, n)
	return n, nil
}

// Bind gives a value for each parameter, in order of number. An sql.NamedArg
// goes to the parameter of that name, and the other arguments fill the rest in
// order. The result may be args itself.
func (p *Params) Bind(args []any) ([]any, error) {
	if !slices.ContainsFunc(args, IsNamed) {
		return args, p.checkCount(len(args))
	}
	values, bound := make([]any, p.count), make([]bool, p.count)
	var plain []any
	given := 0
	for _, arg := range args {
		named, ok := arg.(sql.NamedArg)
		if !ok {
			plain = append(plain, arg)
			continue
		}
		before := given
		for _, sign := range [...]string{":", "@", "$"} {
			if n := p.named[sign+named.Name]; n > 0 && !bound[n-1] {
				values[n-1], bound[n-1] = named.Value, true
				given++
			}
		}
		if given == before {
			return nil, errcode.Invalid.Errorf("no parameter is left for the argument named %.40q", named.Name)
		}
	}
	if err := p.checkCount(given + len(plain)); err != nil {
		return nil, err
	}
	for i := range values {
		if !bound[i] {
			values[i], plain = plain[0], plain[1:]
		}
	}
	return values, nil
}

func (p *Params) checkCount(given int) error {
	if given != p.count {
		return errcode.Invalid.Errorf("the number of arguments is %d, but the number of parameters is %d", given, p.count)
	}
	return nil
}

// IsNamed reports whether arg is an [sql.NamedArg].
func IsNamed(arg any) bool {
	_, ok := arg.(sql.NamedArg)
	return ok
}

// Param writes the parameter with this number.
func Param(n int) string { return "?" + strconv.Itoa(n) }

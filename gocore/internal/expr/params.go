package expr

import (
	"database/sql"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
)

// maxParams leaves a provider room for its own below SQLite's limit of 32766.
const maxParams = 30000

// Params numbers parameters as SQLite does: ? takes the next number, ?N takes
// N, and a name takes the next number when it is first seen. To SQLite $N is a
// name like any other, so it is [Params.Bind] that gives it argument N.
type Params struct {
	count    int
	named    map[string]int // by the name with its sign
	dollars  map[int]int    // the N of each $N, by SQLite's number for it
	astray   bool           // some $N does not have the number N
	numbered bool           // there is a ?N
	prefixes []prefixParam  // further parameters, whose values Bind works out
}

// Len is the highest number given out.
func (p *Params) Len() int { return p.count + len(p.prefixes) }

func (p *Params) add(raw string) (int, error) {
	n := p.count + 1
	switch {
	case raw == "?":
	case raw[0] == '?':
		n, _ = strconv.Atoi(raw[1:]) // out of range gives the largest int
		p.numbered = true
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
	if len(raw) > 1 && raw[0] == '$' && span(raw, 1, isDigit) == len(raw) {
		if p.dollars == nil {
			p.dollars = map[int]int{}
		}
		p.dollars[n], _ = strconv.Atoi(raw[1:])
		p.astray = p.astray || p.dollars[n] != n
	}
	p.count = max(p.count, n)
	return n, nil
}

// Bind gives a value for each parameter, in order of number. An sql.NamedArg
// goes to the parameter of that name. Of the other arguments $N takes the Nth,
// and the rest fill what is left in order. The result may be args itself.
func (p *Params) Bind(args []any) ([]any, error) {
	values, err := p.order(args)
	if err != nil {
		return nil, err
	}
	values = slices.Clip(values)
	for _, m := range p.prefixes {
		pattern, _ := values[m.number-1].(string)
		values = append(values, m.widen(pattern))
	}
	return values, nil
}

func (p *Params) order(args []any) ([]any, error) {
	if !p.astray && !slices.ContainsFunc(args, IsNamed) {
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
	var open []int
	for i := range values {
		if !bound[i] {
			open = append(open, i+1)
		}
	}
	plain, err := p.arrange(open, plain)
	if err == nil {
		err = p.checkCount(given + len(plain))
	}
	if err != nil {
		return nil, err
	}
	for i, n := range open {
		values[n-1] = plain[i]
	}
	return values, nil
}

// arrange puts arguments in the order of the open parameters, which have no value yet.
func (p *Params) arrange(open []int, args []any) ([]any, error) {
	var wanted []int // the N of each $N
	inPlace := true
	for i, n := range open {
		if number, ok := p.dollars[n]; ok {
			wanted, inPlace = append(wanted, number), inPlace && (number == i+1 || number == n)
		}
	}
	switch {
	case inPlace:
		return args, nil
	case len(wanted) < len(open) || p.numbered:
		return nil, errcode.Invalid.Errorf("it is unclear which argument each $N takes, since there are parameters of another kind; use one kind")
	case len(args) == len(wanted) && slices.IsSorted(wanted):
		return args, nil // $0, $1 or $1, $3 with two arguments can mean only one thing
	case slices.Min(wanted) < 1:
		return nil, errcode.Invalid.Errorf("parameters are numbered from $1, which leaves out $0")
	case slices.Max(wanted) != len(args):
		return nil, errcode.Invalid.Errorf("the number of arguments is %d, but the highest parameter is $%d", len(args), slices.Max(wanted))
	}
	arranged := make([]any, len(wanted))
	for i, number := range wanted {
		arranged[i] = args[number-1]
	}
	return arranged, nil
}

func (p *Params) checkCount(given int) error {
	if given != p.count {
		return errcode.Invalid.Errorf("the number of arguments is %d, but the number of parameters is %d", given, p.count)
	}
	return nil
}

// BindByNumber is [Params.Bind] for a statement that has $N out of order. For any other it gives args as they are.
func BindByNumber(sql string, args []any) ([]any, error) {
	if len(args) < 2 || !strings.Contains(sql, "$") {
		return args, nil
	}
	var p Params
	for at := 0; ; {
		t, err := scan(sql, at)
		if err == nil && t.kind == parameter {
			_, err = p.add(t.raw)
		}
		switch {
		case err == nil && t.kind != end:
			at = t.at + len(t.raw)
		case err == nil && p.astray:
			return p.Bind(args)
		default:
			return args, nil // SQLite reports a fault itself
		}
	}
}

// IsNamed reports whether arg is an [sql.NamedArg].
func IsNamed(arg any) bool {
	_, ok := arg.(sql.NamedArg)
	return ok
}

// Param writes the parameter with this number.
func Param(n int) string { return "?" + strconv.Itoa(n) }

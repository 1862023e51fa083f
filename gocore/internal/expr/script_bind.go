package expr

import (
	"database/sql"
	"slices"
	"strings"

	"github.com/transom/transom/errcode"
)

// BindInOrder binds arguments to the pieces of a script as mattn/go-sqlite3
// does. It returns a script and unnamed arguments that mean the same to a provider.
//
// Each statement takes as many arguments as it has parameters, and any left
// over are ignored. An unnamed one goes to the parameter at its own position. A
// named one goes to the parameter of that name in any statement. $1 is a name
// like any other, so it is numbered by where it first appears.
func BindInOrder(script string, pieces []Piece, args []any) (string, []any, error) {
	var rewritten strings.Builder
	copied, named := 0, slices.ContainsFunc(args, IsNamed)
	values := make([]any, 0, len(args))
	for _, p := range pieces {
		left := args[len(values):]
		numbers, params, err := p.numberInOrder()
		count := params.Len()
		switch {
		case err != nil:
			return "", nil, err
		case count > len(left):
			return "", nil, errcode.Invalid.Errorf("not enough args to execute query: want %d got %d", count, len(left))
		}
		share := left[:count]
		if named && count > 0 {
			share = params.bindNames(args, len(values), len(values)+count)
		}
		values = append(values, share...)
		for i, t := range p.params {
			// A provider binds $N by its number. The other names stay, since they name result columns.
			if _, isDollar := params.dollars[numbers[i]]; isDollar && params.astray {
				rewritten.WriteString(script[copied:t.at])
				rewritten.WriteString(Param(numbers[i]))
				copied = t.at + len(t.raw)
			}
		}
	}
	if copied > 0 {
		script = rewritten.String() + script[copied:]
	}
	return script, values, nil
}

// numberInOrder gives the number that SQLite would give each of p's parameters.
func (p *Piece) numberInOrder() (numbers []int, params Params, err error) {
	numbers = make([]int, len(p.params))
	for i, t := range p.params {
		if numbers[i], err = params.add(t.raw); err != nil {
			return nil, params, err
		}
	}
	return numbers, params, nil
}

// bindNames returns the values for a statement whose share of args is
// args[from:to]. Where two arguments go to one parameter, the later wins, and
// named ones outside the share come last. A parameter that gets none is NULL.
func (p *Params) bindNames(args []any, from, to int) []any {
	values := make([]any, to-from)
	for i, arg := range slices.Concat(args[from:to], args[:from], args[to:]) {
		if named, ok := arg.(sql.NamedArg); ok {
			for _, sign := range [...]string{":", "@", "$"} {
				if n := p.named[sign+named.Name]; n > 0 {
					values[n-1] = named.Value
				}
			}
		} else if i < len(values) {
			values[i] = arg
		}
	}
	return values
}

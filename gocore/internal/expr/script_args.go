package expr

import (
	"database/sql"
	"slices"
	"strconv"

	"github.com/transom/transom/errcode"
)

// SplitWithArgs is Split that also shares out the arguments. A named argument
// goes to every statement that has its parameter. Each statement then takes, in
// order, as many of the others as it still needs, and numbers them from 1. But
// if the script has only $N, up to the number of arguments, $N is argument N
// throughout.
//
// A script of at most one statement is one piece, with the arguments as they
// were given.
func SplitWithArgs(script string, args []any) ([]Piece, error) {
	var pieces []Piece
	if hasInnerSemicolon(script) {
		pieces = Split(script)
	}
	if len(pieces) == 0 {
		pieces = []Piece{{SQL: script, Line: 1}}
	}
	if len(pieces) == 1 {
		pieces[0].Args = args
		return pieces, nil
	}
	if shareByNumber(pieces, args) {
		return pieces, nil
	}
	hand, err := newArgHand(args)
	for i := 0; i < len(pieces) && err == nil; i++ {
		if err = hand.share(&pieces[i]); err != nil {
			err = pieces[i].Blame(i, err)
		}
	}
	if err != nil {
		return nil, err
	}
	return pieces, hand.checkEmpty()
}

// highestDollar is the highest N among p's parameters, if they are all $N.
func (p *Piece) highestDollar() (highest int, all bool) {
	for _, t := range p.params {
		n, err := strconv.Atoi(t.raw[1:])
		if t.raw[0] != '$' || err != nil {
			return 0, false
		}
		highest = max(highest, n)
	}
	return highest, true
}

func shareByNumber(pieces []Piece, args []any) bool {
	highest := 0
	for _, p := range pieces {
		n, all := p.highestDollar()
		if highest = max(highest, n); !all {
			return false
		}
	}
	if highest != len(args) || slices.ContainsFunc(args, IsNamed) {
		return false
	}
	for i := range pieces {
		n, _ := pieces[i].highestDollar()
		pieces[i].Args = args[:n]
	}
	return true
}

// An argHand holds the arguments that are being shared out.
type argHand struct {
	plain  []any // those not yet given
	named  map[string]any
	unused []string // names that no statement has asked for
}

func newArgHand(args []any) (*argHand, error) {
	h := &argHand{named: map[string]any{}}
	for _, arg := range args {
		named, ok := arg.(sql.NamedArg)
		if !ok {
			h.plain = append(h.plain, arg)
			continue
		}
		if _, twice := h.named[named.Name]; twice {
			return nil, errcode.Invalid.Errorf("two arguments are named %.40q", named.Name)
		}
		h.named[named.Name], h.unused = arg, append(h.unused, named.Name)
	}
	return h, nil
}

func (h *argHand) share(p *Piece) error {
	var params Params
	byName := map[string]bool{} // the parameters, with their signs, that have a named argument
	given := map[string]bool{}
	for _, t := range p.params {
		if _, err := params.add(t.raw); err != nil {
			return err
		}
		if arg, ok := h.named[t.raw[1:]]; ok && t.raw[0] != '?' {
			if byName[t.raw] = true; !given[t.raw[1:]] {
				given[t.raw[1:]], p.Args = true, append(p.Args, arg)
			}
		}
	}
	h.unused = slices.DeleteFunc(h.unused, func(name string) bool { return given[name] || p.unread })
	need := params.Len() - len(byName)
	if n, _ := p.highestDollar(); len(byName) == 0 {
		need = max(need, n)
	}
	if p.unread {
		need = len(h.plain)
	}
	if need > len(h.plain) {
		return errcode.Invalid.Errorf("it has %d parameters to fill, but the number of arguments left is %d", need, len(h.plain))
	}
	p.Args, h.plain = append(p.Args, h.plain[:need]...), h.plain[need:]
	return nil
}

func (h *argHand) checkEmpty() error {
	switch {
	case len(h.plain) > 0:
		return errcode.Invalid.Errorf("there are more arguments than parameters, by %d", len(h.plain))
	case len(h.unused) > 0:
		return errcode.Invalid.Errorf("no statement has a parameter for the argument named %.40q", h.unused[0])
	}
	return nil
}

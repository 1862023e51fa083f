package content

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/principal"
)

// A guard holds one publication's policy and grants. It is safe for concurrent
// use, and checks take no lock.
type guard struct {
	owner      int // uid
	everywhere opening
	rules      []guardRule
	subqueries bool
	enforcer   bool      // the provider is an Enforcer
	concealer  Concealer // the provider, or nil
	store      grantStore
	log        *slog.Logger
	now        func() time.Time

	table atomic.Pointer[grantTable] // replaced whole, under mu

	mu      sync.Mutex // orders changes to the grants, and so is held while the file is written
	unsaved bool       // the file may hold grants that the table does not
}

// A guardRule is a Rule made ready for checks.
type guardRule struct {
	opening
	path        pathPattern
	exempt      audience
	hidden      bool
	hideColumns []string
	filter      string
}

func (r *guardRule) trims() bool { return len(r.hideColumns) > 0 || r.filter != "" }

// restricts reports whether the rule has restrictions that hold for a caller.
func (r *guardRule) restricts(id *binderlike.Identity) bool {
	return (r.hidden || r.trims()) && !r.exempt.has(id)
}

// newGuard checks a publication's policy against its provider, and loads its kept grants.
func newGuard(ctx context.Context, p Publication) (*guard, error) {
	g, err := compilePolicy(p.Policy)
	if err != nil {
		return nil, err
	}
	if e, ok := p.Provider.(Enforcer); ok {
		g.enforcer, err = true, e.CheckPolicy(ctx, p.Policy)
	} else if i := slices.IndexFunc(p.Policy.Rules, Rule.trims); i >= 0 {
		err = errcode.Unsupported.Errorf("the rule for %q: this provider cannot hide columns or filter rows", p.Policy.Rules[i].Path)
	}
	if err != nil {
		return nil, err
	}
	if n, ok := p.Provider.(Normalizer); ok && len(p.Authorities) > 0 {
		for _, r := range g.rules {
			r.path.respell(func(segments []string) URI { return n.Normalize(ctx, NewURI(p.Authorities[0], segments...)) })
		}
	}
	g.concealer, _ = p.Provider.(Concealer)
	g.store = storeOf(p)
	if err := g.loadGrants(); err != nil {
		return nil, err
	}
	return g, nil
}

// respell gives the segments before the first wildcard the provider's own
// spelling, which is the one that checks will see.
func (p pathPattern) respell(normalize func([]string) URI) {
	var literal []string
	for _, s := range p {
		if s.wild {
			break
		}
		literal = append(literal, s.text)
	}
	if u := normalize(literal); u.Len() == len(literal) {
		for i := range literal {
			p[i].text = u.Segment(i)
		}
	}
}

func compilePolicy(p Policy) (*guard, error) {
	everywhere, err := parseOpening(p.Read, p.Write)
	if err != nil {
		return nil, fmt.Errorf("the access policy: %w", err)
	}
	g := &guard{owner: os.Geteuid(), everywhere: everywhere, subqueries: p.Subqueries, log: silent, now: time.Now}
	g.table.Store(newGrantTable(nil, 0))
	for _, r := range p.Rules {
		compiled, err := compileRule(r)
		if err != nil {
			return nil, errcode.Invalid.Errorf("the rule for %q: %w", r.Path, err)
		}
		g.rules = append(g.rules, compiled)
	}
	return g, nil
}

func compileRule(r Rule) (c guardRule, err error) {
	c = guardRule{hidden: r.Hidden, hideColumns: slices.Clone(r.HideColumns), filter: r.Filter}
	if c.path, err = parsePathPattern(r.Path); err != nil {
		return c, err
	}
	if c.opening, err = parseOpening(r.Read, r.Write); err != nil {
		return c, err
	}
	if c.exempt, err = parseAudience(r.Exempt); err != nil {
		return c, err
	}
	return c, r.validate()
}

func (g *guard) owns(id principal.ID) bool {
	return id == principal.User(g.owner) || id == principal.User(0)
}

// access gives a caller's rights as they are now.
func (g *guard) access(caller binderlike.Identity) Access {
	id := principalOf(&caller)
	a := Access{guard: g, caller: caller, owner: g.owns(id)}
	if !a.owner {
		table := g.table.Load()
		if held := table.byHolder[id]; len(held) > 0 {
			a.held, a.version = unexpired(held, g.now()), table.version
		}
	}
	return a
}

// opened gives the rights that the policy alone gives a caller on u.
func (g *guard) opened(caller *binderlike.Identity, u URI) Right {
	rights := g.everywhere.rights(caller)
	for i := range g.rules {
		if r := &g.rules[i]; r.path.opens(u) {
			rights |= r.rights(caller)
		}
	}
	return rights
}

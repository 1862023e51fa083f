// Package policyfile owns the TOML form of an access policy, which is a file of
// its own or a table in a manifest.
package policyfile

import (
	"cmp"
	"fmt"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/internal/config"
)

// Policy is the TOML form of a [content.Policy].
type Policy struct {
	Read       []who  `toml:"read"`
	Write      []who  `toml:"write"`
	Subqueries bool   `toml:"subqueries"`
	Rules      []rule `toml:"rule"`
}

type rule struct {
	Path        string   `toml:"path"`
	Read        []who    `toml:"read"`
	Write       []who    `toml:"write"`
	Hidden      bool     `toml:"hidden"`
	HideColumns []string `toml:"hide_columns"`
	Filter      *string  `toml:"filter"`
	Exempt      []who    `toml:"exempt"`
}

// filter keeps `filter = ""`, as an unfilled template leaves it, from meaning
// no filter at all. A blank one is refused.
func (r rule) filter() string {
	if r.Filter == nil {
		return ""
	}
	return cmp.Or(*r.Filter, " ")
}

// who is an entry in a list of users. A uid may be written without quotes.
type who struct{ name string }

// UnmarshalText looks the name up at once, so that a mistake is given its line.
func (w *who) UnmarshalText(text []byte) error {
	w.name = string(text)
	return validate(content.Policy{Read: []string{w.name}})
}

func names(list []who) (names []string) {
	for _, w := range list {
		names = append(names, w.name)
	}
	return names
}

// Content returns the policy in the form that a host takes.
func (p Policy) Content() content.Policy {
	policy := content.Policy{Read: names(p.Read), Write: names(p.Write), Subqueries: p.Subqueries}
	for _, r := range p.Rules {
		policy.Rules = append(policy.Rules, content.Rule{
			Path: r.Path, Read: names(r.Read), Write: names(r.Write),
			Hidden: r.Hidden, HideColumns: r.HideColumns, Filter: r.filter(), Exempt: names(r.Exempt),
		})
	}
	return policy
}

// Read reads a policy file, and checks all that can be checked without the provider.
func Read(path string) (content.Policy, error) {
	var p Policy
	if err := config.Decode(path, &p); err != nil {
		return content.Policy{}, err
	}
	policy := p.Content()
	if err := validate(policy); err != nil {
		return content.Policy{}, fmt.Errorf("%s: %w", path, err)
	}
	return policy, nil
}

func validate(p content.Policy) error {
	_, err := content.Publication{Policy: p}.Admits(binderlike.Self())
	return err
}

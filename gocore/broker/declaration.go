package broker

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// A Declaration is what a manifest tells the process that runs its provider.
// Its paths are absolute.
type Declaration struct {
	Authorities []string // at least one
	Policy      content.Policy
	GrantsFile  string
	Apps        map[string]string // folders, by the app's name

	// These are set by a manifest that names a database instead of a command.
	Database    string
	ReadOnly    bool
	Create      bool   // make the file if it is missing
	AllowSchema bool   // let its owner change the schema
	Files       string // a folder to serve beside it
}

// A Factory makes the provider for a declaration. The host that publishes the
// provider closes it. Do not keep ctx.
type Factory func(ctx context.Context, d Declaration) (content.Provider, error)

// publication makes a declaration's provider, ready to publish.
func (create Factory) publication(ctx context.Context, d Declaration) (content.Publication, error) {
	provider, err := create(ctx, d)
	if err == nil && provider == nil {
		err = errcode.NotFound.Errorf("this program does not have it")
	}
	if err != nil {
		return content.Publication{}, fmt.Errorf("the provider of %q: %w", d.Authorities[0], err)
	}
	return d.publication(provider), nil
}

func (d Declaration) publication(provider content.Provider) content.Publication {
	return content.Publication{Authorities: d.Authorities, Provider: provider, Policy: d.Policy, GrantsFile: d.GrantsFile, Apps: d.Apps}
}

// declaredTerms is the part of a declaration that travels as JSON. Declarations
// follow each other in a reply, so this is the only place where one can grow.
type declaredTerms struct {
	content.Policy
	Apps                map[string]string `json:",omitempty"`
	Create, AllowSchema bool              `json:",omitempty"`
}

func writeDeclaration(out *binderlike.Parcel, d Declaration) {
	out.WriteUint32(uint32(len(d.Authorities)))
	for _, authority := range d.Authorities {
		out.WriteString(authority)
	}
	terms, err := json.Marshal(declaredTerms{d.Policy, d.Apps, d.Create, d.AllowSchema})
	if err != nil {
		out.Fail(err)
	}
	out.WriteBytes(terms)
	out.WriteString(d.GrantsFile)
	out.WriteString(d.Database)
	out.WriteBool(d.ReadOnly)
	out.WriteString(d.Files)
}

func readDeclaration(in *binderlike.Parcel) (d Declaration) {
	for range in.ReadCount(4) {
		d.Authorities = append(d.Authorities, in.ReadString())
	}
	var terms declaredTerms
	if err := json.Unmarshal(in.ViewBytes(), &terms); err != nil || len(d.Authorities) == 0 {
		in.Fail(errcode.Protocol.Errorf("the broker sent a malformed declaration"))
	}
	d.Policy, d.Apps, d.Create, d.AllowSchema = terms.Policy, terms.Apps, terms.Create, terms.AllowSchema
	d.GrantsFile, d.Database, d.ReadOnly, d.Files = in.ReadString(), in.ReadString(), in.ReadBool(), in.ReadString()
	return d
}

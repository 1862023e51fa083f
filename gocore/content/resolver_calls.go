package content

import (
	"cmp"
	"context"
	"io"
	"os"

	"golang.org/x/sys/unix"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/wire"
)

// Type returns the MIME type of what lies at uri.
func (r *Resolver) Type(ctx context.Context, uri string) (mimeType string, err error) {
	err = r.ask(ctx, providerCall{code: wire.Type, uri: uri}, nil, func(p *binderlike.Parcel) { mimeType = p.ReadString() })
	return mimeType, err
}

// Canonicalize returns a form of uri that lasts; see [Canonicalizer].
func (r *Resolver) Canonicalize(ctx context.Context, uri string) (URI, error) {
	return r.translate(ctx, wire.Canonicalize, uri)
}

// Uncanonicalize undoes Canonicalize. A provider that has no canonical URIs
// gives the same one back.
func (r *Resolver) Uncanonicalize(ctx context.Context, uri string) (URI, error) {
	return r.translate(ctx, wire.Uncanonicalize, uri)
}

func (r *Resolver) translate(ctx context.Context, code uint32, uri string) (URI, error) {
	reply, _, asked, err := r.send(ctx, providerCall{code: code, uri: uri}, nil)
	if err != nil {
		return URI{}, err
	}
	defer reply.Close()
	u := readURI(reply, asked)
	return u, reply.Err()
}

// Refresh asks the provider to bring the data at uri up to date, and reports
// whether it will try. Observe uri to learn when it has.
func (r *Resolver) Refresh(ctx context.Context, uri string, extras Values) (will bool, err error) {
	err = r.ask(ctx, providerCall{code: wire.Refresh, uri: uri},
		func(p *binderlike.Parcel) { wire.WriteMap(p, extras) },
		func(p *binderlike.Parcel) { will = p.ReadBool() })
	return will, err
}

// Hold takes a stable reference to the provider that uri belongs to, starting
// it if need be. It will not stop for idleness until the reference is closed.
func (r *Resolver) Hold(ctx context.Context, uri string) (io.Closer, error) {
	var lease *binderlike.Handle
	if err := r.ask(ctx, providerCall{code: wire.Hold, uri: uri}, nil, func(p *binderlike.Parcel) { lease = readHandle(p) }); err != nil {
		return nil, err
	}
	return lease, nil
}

// Grant gives a user rights on a URI, from their next call on.
func (r *Resolver) Grant(ctx context.Context, g Grant) error {
	return r.ask(ctx, providerCall{code: wire.Grant, uri: g.URI, writes: true}, func(p *binderlike.Parcel) { writeGrant(p, g) }, nil)
}

// Revoke takes rights from the grants at or below uri, and returns how many it
// changed. An empty user means everyone, and no rights means both.
func (r *Resolver) Revoke(ctx context.Context, uri, user string, rights Right) (n int, err error) {
	err = r.ask(ctx, providerCall{code: wire.Revoke, uri: uri, writes: true}, func(p *binderlike.Parcel) {
		p.WriteString(user)
		p.WriteUint32(uint32(rights))
	}, func(p *binderlike.Parcel) { n = wire.ReadInt(p) })
	return n, err
}

// Grants lists the grants at or below uri: all of them for the provider's own
// user and root, and for others those that they hold or gave.
func (r *Resolver) Grants(ctx context.Context, uri string) (grants []Grant, err error) {
	err = r.ask(ctx, providerCall{code: wire.Grants, uri: uri}, nil, func(p *binderlike.Parcel) {
		grants = wire.ReadList(p, 15, func(p *binderlike.Parcel) Grant {
			uri := p.ReadString()
			g := readGrant(p)
			g.URI = uri
			return g
		})
	})
	return grants, err
}

// OpenFile opens the file or asset at uri. Close it when done.
func (r *Resolver) OpenFile(ctx context.Context, uri string, mode Mode) (*File, error) {
	if err := mode.check(); err != nil {
		return nil, err
	}
	return r.open(ctx, providerCall{code: wire.OpenFile, uri: uri}, func(p *binderlike.Parcel) { p.WriteString(string(mode)) })
}

// StreamTypes lists the MIME types in which uri can be had that match filter,
// such as "image/*". An empty filter matches all.
func (r *Resolver) StreamTypes(ctx context.Context, uri, filter string) (types []string, err error) {
	err = r.ask(ctx, providerCall{code: wire.StreamTypes, uri: uri},
		func(p *binderlike.Parcel) { p.WriteString(cmp.Or(filter, anyType)) },
		func(p *binderlike.Parcel) { types = wire.ReadStrings(p) })
	return types, err
}

// OpenStream opens uri for reading, in the first of its types that matches filter.
func (r *Resolver) OpenStream(ctx context.Context, uri, filter string, extras Values) (*File, error) {
	return r.open(ctx, providerCall{code: wire.OpenStream, uri: uri}, func(p *binderlike.Parcel) {
		p.WriteString(cmp.Or(filter, anyType))
		wire.WriteMap(p, extras)
	})
}

func (r *Resolver) open(ctx context.Context, req providerCall, write func(*binderlike.Parcel)) (f *File, err error) {
	err = r.ask(ctx, req, write, func(p *binderlike.Parcel) { f = readFile(p, req.uri) })
	return f, err
}

func readFile(p *binderlike.Parcel, name string) *File {
	fd, offset, length := p.ReadFD(), p.ReadInt64(), p.ReadInt64()
	mimeType, pipe, lease := p.ReadString(), p.ReadBool(), readHandle(p)
	if offset < 0 || length < -1 {
		p.Fail(errcode.Protocol.Errorf("a file cannot have %d bytes from offset %d", length, offset))
	}
	if p.Err() == nil && pipe {
		p.Fail(unix.SetNonblock(fd, true)) // so that Close interrupts a Read
	}
	if p.Err() != nil {
		if fd >= 0 {
			unix.Close(fd)
		}
		lease.Close()
		return nil
	}
	f := NewAsset(os.NewFile(uintptr(fd), name), offset, length)
	f.mimeType, f.lease = mimeType, lease
	if pipe {
		f.outcome = func(ctx context.Context) error {
			reply, err := lease.Call(ctx, wire.Lease, wire.Outcome, nil)
			if err != nil {
				return errcode.Of(err).Errorf("the stream was cut short: %w", err)
			}
			return reply.Close()
		}
	}
	return f
}

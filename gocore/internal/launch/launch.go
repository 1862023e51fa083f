// Package launch is a client of the broker: it asks for a provider to be
// started. It owns the broker's call codes, which docs/broker.md describes.
package launch

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/internal/rundir"
)

// Interface is the token of the broker's root object.
const Interface = "transom.Broker"

// The broker's calls.
const (
	CodeStart    uint32 = 1
	CodeDeclared uint32 = 2
	CodeDescribe uint32 = 3
	CodeAttach   uint32 = 4
)

// attempts is how many brokers in a row may die under one request.
const attempts = 3

// Connect reaches the broker of dir, or fails with errcode.NotFound.
func Connect(ctx context.Context, dir string) (*binderlike.Conn, error) {
	socket, err := rundir.DialBroker(ctx, dir)
	if err != nil {
		return nil, err
	}
	peer, err := binderlike.PeerOf(socket)
	if err == nil {
		err = rundir.TrustBroker(dir, peer.UID)
	}
	if err != nil {
		socket.Close()
		return nil, err
	}
	return binderlike.Connect(ctx, socket, binderlike.Options{})
}

// Ask makes one call about an authority to the broker of dir, and gives the
// reply to read, which may be nil. Every such call is safe to repeat, so one
// that a broker's death cuts short goes to its successor.
func Ask(ctx context.Context, dir string, code uint32, authority string, read func(*binderlike.Parcel)) error {
	for try := range attempts {
		err := askOnce(ctx, dir, code, authority, read)
		if try > 0 && errors.Is(err, errcode.NotFound) {
			break // no successor, which must not pass for an unknown authority
		}
		if !errors.Is(err, errcode.Dead) {
			return err
		}
	}
	return errcode.Unavailable.Errorf("the broker in %s stopped before it answered", dir)
}

func askOnce(ctx context.Context, dir string, code uint32, authority string, read func(*binderlike.Parcel)) error {
	conn, err := Connect(ctx, dir)
	if err != nil {
		return err
	}
	defer conn.Close()
	root := conn.Root()
	defer root.Close()
	in := binderlike.NewParcel()
	if code != CodeDeclared {
		in.WriteString(authority)
	}
	reply, err := root.Call(ctx, Interface, code, in)
	if err != nil {
		return err
	}
	defer reply.Close()
	if read != nil {
		read(reply)
	}
	return reply.Err()
}

// Find asks the brokers of dirs in turn until one declares the authority, and
// returns that one's directory. It fails with errcode.NotFound if none does.
func Find(ctx context.Context, dirs []string, code uint32, authority string, read func(*binderlike.Parcel)) (dir string, err error) {
	for _, dir := range dirs {
		if err := Ask(ctx, dir, code, authority, read); !errors.Is(err, errcode.NotFound) {
			return dir, err
		}
	}
	return "", errcode.NotFound.Errorf("no provider of %q is running or declared in %s", authority, strings.Join(dirs, " or "))
}

// Start has a provider started, and returns the directory in which it now
// listens. It fails with errcode.NotFound if no broker declares the authority.
// The provider may be gone again by the time it is dialed.
func Start(ctx context.Context, dirs []string, authority string) (dir string, err error) {
	return Find(ctx, dirs, CodeStart, authority, nil)
}

// Declared returns, sorted, the authorities that the brokers of dirs would
// start for this user or app. With no broker there are none.
func Declared(ctx context.Context, dirs []string) ([]string, error) {
	var authorities []string
	for _, dir := range dirs {
		err := Ask(ctx, dir, CodeDeclared, "", func(reply *binderlike.Parcel) {
			for range reply.ReadCount(4) {
				authorities = append(authorities, reply.ReadString())
			}
		})
		if err != nil && !errors.Is(err, errcode.NotFound) && !errors.Is(err, errcode.Denied) {
			return nil, err
		}
	}
	slices.Sort(authorities)
	return slices.Compact(authorities), nil
}

// A Linked publishes a provider inside this process, if its declaration allows.
type Linked func(ctx context.Context, dirs []string, authority string) (bool, error)

var linked sync.Map // authority to Linked

// Link makes [Here] consult publish for an authority, or nothing if it is nil.
func Link(authority string, publish Linked) {
	linked.Store(authority, publish)
}

// Here reports whether an authority is a linked multiprocess provider that is
// now published on a private host in this process. If none is linked it says
// so at once.
func Here(ctx context.Context, dirs []string, authority string) (bool, error) {
	found, _ := linked.Load(authority)
	if publish, _ := found.(Linked); publish != nil {
		return publish(ctx, dirs, authority)
	}
	return false, nil
}

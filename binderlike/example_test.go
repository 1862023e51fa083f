package binderlike_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"
	"path/filepath"

	"github.com/transom/transom/binderlike"
	"github.com/transom/transom/errcode"
)

const codeGreet = 1

type greeter struct{}

func (greeter) Interface() string { return "example.Greeter" }

func (greeter) Transact(_ context.Context, code uint32, in, out *binderlike.Parcel) error {
	if code != codeGreet {
		return errcode.Unsupported.Errorf("a greeter has no method %d", code)
	}
	out.WriteString("hello, " + in.ReadString())
	return nil
}

// serveGreeter gives this user's processes a greeter, and refuses all others.
func serveGreeter(server *binderlike.Server, l *net.UnixListener) error {
	return server.Serve(l, func(c *binderlike.Conn) (*binderlike.Handle, error) {
		if c.Peer().UID != os.Geteuid() {
			return nil, errcode.Denied.Errorf("uid %d may not connect", c.Peer().UID)
		}
		return binderlike.NewHandle(greeter{}), nil
	})
}

func askGreeter(ctx context.Context, path, name string) (string, error) {
	conn, err := binderlike.Dial(ctx, path, binderlike.Options{})
	if err != nil {
		return "", err
	}
	defer conn.Close()
	root := conn.Root()
	defer root.Close()

	in := binderlike.NewParcel()
	in.WriteString(name)
	reply, err := root.Call(ctx, "example.Greeter", codeGreet, in)
	if err != nil {
		return "", err
	}
	defer reply.Close()
	return reply.ReadString(), reply.Err()
}

// The server and the client would usually be different programs.
func Example() {
	dir, err := os.MkdirTemp("", "greeter")
	if err != nil {
		log.Fatal(err)
	}
	defer os.Remove(dir) //nolint:errcheck // only tidying up
	path := filepath.Join(dir, "socket")
	l, err := net.ListenUnix("unix", &net.UnixAddr{Name: path, Net: "unix"})
	if err != nil {
		log.Fatal(err)
	}
	server := binderlike.NewServer(binderlike.Options{})
	defer server.Close()
	go func() {
		if err := serveGreeter(server, l); err != nil {
			log.Fatal(err)
		}
	}()

	fmt.Println(askGreeter(context.Background(), path, "world"))
	// Output: hello, world <nil>
}

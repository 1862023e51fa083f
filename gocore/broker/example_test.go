package broker_test

import (
	"context"
	"log"
	"os/signal"
	"syscall"

	"github.com/transom/transom/gocore/broker"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// greeter is a provider with one row.
type greeter struct{ name string }

func (g greeter) Query(context.Context, content.URI, content.Query) (cursor.Source, error) {
	m := cursor.NewMatrix("greeting")
	return m, m.Add("hello from " + g.name)
}

func newGreeter(_ context.Context, d broker.Declaration) (content.Provider, error) {
	return greeter{d.Authorities[0]}, nil
}

func ExampleApp() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	err := broker.App{
		Create: newGreeter,
		Start: func(context.Context, *content.Host) error {
			log.Print("the providers are published")
			return nil
		},
		Process:    "greeters",
		Standalone: []broker.Declaration{{Authorities: []string{"greeter"}}},
	}.Run(ctx)
	if err != nil {
		log.Fatal(err)
	}
}

func ExampleLink() {
	linked := broker.Link(newGreeter, "greeter")
	defer linked.Close()
}

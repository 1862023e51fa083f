package content

import (
	"io"
	"log/slog"
	"runtime/debug"

	"github.com/transom/transom/errcode"
)

// contain, when deferred, logs a panic in a provider's code and makes it *err.
// Every path from the host into a provider passes one.
func contain(log *slog.Logger, in string, err *error) {
	if p := recover(); p != nil {
		log.Error("a provider panicked", "call", in, "panic", p, "stack", string(debug.Stack()))
		*err = errcode.Internal.Errorf("the provider panicked: %v", p)
	}
}

func closeProvider(log *slog.Logger, p Provider) (err error) {
	defer contain(log, "close", &err)
	if c, ok := p.(io.Closer); ok {
		return c.Close()
	}
	return nil
}

// conceals asks the provider whether it keeps u from a caller. The host asks
// from other callers' goroutines and from the provider's own.
func (g *guard) conceals(a Access, u URI) (concealed bool, err error) {
	if g.concealer == nil {
		return false, nil
	}
	defer contain(g.log, "conceals", &err)
	return g.concealer.Conceals(a, u), nil
}

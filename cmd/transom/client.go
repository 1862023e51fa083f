package main

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/catalog"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// A client is one run of a command that talks to providers.
type client struct {
	cmd      *cobra.Command
	resolver *content.Resolver
	uri      content.URI
	args     []string // the words after the URI
}

type clientFunc func(ctx context.Context, c *client) error

// asClient makes cmd call run with a resolver.
func asClient(cmd *cobra.Command, run clientFunc) *cobra.Command {
	timeout := cmd.Flags().Duration("timeout", 0, "give up after this `TIME`, such as 5s")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		resolver, err := newResolver(cmd)
		if err != nil {
			return err
		}
		defer resolver.Close()
		ctx := cmd.Context()
		if *timeout != 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, *timeout)
			defer cancel()
		}
		err = run(ctx, &client{cmd: cmd, resolver: resolver, args: args})
		// By the clock, since the provider's timer can fire before the context's.
		if deadline, ok := ctx.Deadline(); ok && time.Until(deadline) <= 0 && errors.Is(err, context.DeadlineExceeded) {
			return errcode.Of(err).Errorf("gave up after %v: %w", *timeout, err)
		}
		return err
	}
	return cmd
}

// onURI is asClient for a command whose first word is a URI. As on Android,
// --uri may give it instead. A name that is not found gets a suggestion.
func onURI(cmd *cobra.Command, run clientFunc) *cobra.Command {
	flag := cmd.Flags().String("uri", "", "the `URI`, in place of the first argument")
	completeFlag(cmd, "uri", completeURI)
	cmd.ValidArgsFunction = func(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
		if len(args) > 0 || *flag != "" {
			return nil, cobra.ShellCompDirectiveNoFileComp
		}
		return completeURI(cmd, args, typed)
	}
	check := cmd.Args
	cmd.Args = func(cmd *cobra.Command, args []string) error { return check(cmd, withURIFlag(cmd, args)) }
	return asClient(cmd, func(ctx context.Context, c *client) (err error) {
		words := withURIFlag(cmd, c.args)
		if c.uri, err = parseURI(words[0]); err != nil {
			return err
		}
		c.args = words[1:]
		return catalog.Explain(ctx, c.resolver, c.uri, run(ctx, c))
	})
}

func withURIFlag(cmd *cobra.Command, args []string) []string {
	if flag := cmd.Flag("uri"); flag.Changed {
		return append([]string{flag.Value.String()}, args...)
	}
	return args
}

func newResolver(cmd *cobra.Command) (*content.Resolver, error) {
	return content.NewResolver(content.WithDir(runtimeDir(cmd)))
}

const scheme = "content://"

// parseURI lets the scheme be left out.
func parseURI(word string) (content.URI, error) {
	if first, _, _ := strings.Cut(word, "/"); first != "" && !strings.Contains(first, ":") {
		word = scheme + word
	}
	return content.ParseURI(word)
}

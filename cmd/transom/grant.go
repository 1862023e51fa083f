package main

import (
	"cmp"
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

func init() { register(newGrantCommand, newRevokeCommand) }

func newGrantCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "grant URI [USER]",
		GroupID: groupAdmin,
		Short:   "Let a user read or write one URI, or list such grants",
		Long: `Give USER, a name, a uid or app:NAME, rights on a URI: by default to read exactly
that URI until the provider stops. With --list, print the grants at or below it.`,
		Example: `  transom grant content://notes/notes/1 alice --expires 1h
  transom grant content://notes/notes 1001 --read --write --prefix --persist
  transom grant content://notes --list`,
		Args: positional(1, "URI", "USER"),
	}
	var grant content.Grant
	rights := rightsFlags(cmd, "give")
	cmd.Flags().BoolVar(&grant.Prefix, "prefix", false, "cover all that lies below the URI too")
	cmd.Flags().BoolVar(&grant.Persist, "persist", false, "keep the grant when the provider restarts")
	cmd.Flags().Func("expires", "end the grant after a `TIME` such as 90m, or at one such as 2030-01-31T18:00:00Z", func(text string) (err error) {
		grant.Expires, err = parseExpiry(text)
		return err
	})
	list := cmd.Flags().Bool("list", false, "print grants instead of making one")
	printer := printerFlags(cmd)
	return onURI(cmd, func(ctx context.Context, c *client) error {
		if *list == (len(c.args) > 0) {
			return usageErrorf(cmd, "give either USER or --list")
		}
		if *list {
			return c.listGrants(ctx, printer)
		}
		grant.URI, grant.User, grant.Rights = c.uri.String(), c.args[0], cmp.Or(rights(), content.Read)
		return c.resolver.Grant(ctx, grant)
	})
}

func newRevokeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "revoke URI [USER]",
		GroupID: groupAdmin,
		Short:   "Take back grants, and print how many",
		Long: `Take back USER's grants at or below a URI, with effect from that user's next
call, and print how many. Rights that the policy gives are not touched.`,
		Example: `  transom revoke content://notes/notes/1 alice
  transom revoke content://notes --all --write`,
		Args: positional(1, "URI", "USER"),
	}
	rights := rightsFlags(cmd, "take back only")
	all := cmd.Flags().Bool("all", false, "take back every user's grants")
	return onURI(cmd, func(ctx context.Context, c *client) error {
		user := append(c.args, "")[0]
		if *all == (user != "") {
			return usageErrorf(cmd, "give either USER or --all")
		}
		n, err := c.resolver.Revoke(ctx, c.uri.String(), user, rights())
		if err != nil {
			return err
		}
		return printLine(cmd, n)
	})
}

// rightsFlags adds --read and --write. Its result gives those that are set.
func rightsFlags(cmd *cobra.Command, verb string) func() content.Right {
	read := cmd.Flags().Bool("read", false, verb+" the right to read")
	write := cmd.Flags().Bool("write", false, verb+" the right to write")
	return func() (rights content.Right) {
		if *read {
			rights |= content.Read
		}
		if *write {
			rights |= content.Write
		}
		return rights
	}
}

func parseExpiry(text string) (time.Time, error) {
	if lifetime, err := time.ParseDuration(text); err == nil {
		return time.Now().Add(lifetime), nil
	}
	// The zero time would mean "never".
	if at, err := time.Parse(time.RFC3339, text); err == nil && !at.IsZero() {
		return at, nil
	}
	return time.Time{}, errcode.Invalid.Errorf("expected a time such as 90m, 48h or 2030-01-31T18:00:00Z")
}

func (c *client) listGrants(ctx context.Context, p *rowPrinter) error {
	grants, err := c.resolver.Grants(ctx, c.uri.String())
	if err != nil {
		return err
	}
	var rows [][]any
	for _, g := range grants {
		var expires any
		if !g.Expires.IsZero() {
			expires = g.Expires.UTC().Format(time.RFC3339)
		}
		rows = append(rows, []any{g.URI, g.User, g.Rights.String(), g.Prefix, g.Persist, expires})
	}
	return p.list(ctx, []string{"uri", "user", "rights", "prefix", "persist", "expires"}, rows)
}

package main

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/catalog"
	"github.com/transom/transom/cmd/transom/internal/output"
	"github.com/transom/transom/gocore/content"
)

func init() { register(newCompletionCommand) }

func newCompletionCommand() *cobra.Command {
	return &cobra.Command{
		Use:   "completion SHELL",
		Short: "Print the completion script for bash, zsh or fish",
		Long: `Print a script that completes commands and flags, and the authorities, tables and
columns of live providers. Bash needs its bash-completion package.`,
		Example: `  source <(transom completion bash)
  transom completion zsh > "${fpath[1]}/_transom"
  transom completion fish > ~/.config/fish/completions/transom.fish`,
		Args:      positional(1, "SHELL"),
		ValidArgs: []string{"bash", "zsh", "fish"},
		RunE: func(cmd *cobra.Command, args []string) error {
			switch root, out := cmd.Root(), cmd.OutOrStdout(); args[0] {
			case "bash":
				return root.GenBashCompletionV2(out, true)
			case "zsh":
				return root.GenZshCompletion(out)
			case "fish":
				return root.GenFishCompletion(out, true)
			}
			return usageErrorf(cmd, "the shells are bash, zsh and fish, not %q", args[0])
		},
	}
}

// completionTime keeps a stalled provider from freezing the user's shell.
const completionTime = 3 * time.Second

// A word that is completed may go on: with a table, a column or a value.
const partialWord = cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveNoSpace

func completeFlag(cmd *cobra.Command, name string, complete cobra.CompletionFunc) {
	if err := cmd.RegisterFlagCompletionFunc(name, complete); err != nil {
		panic(err) // the flag is misnamed in this program
	}
}

// offer gives the words from find that continue what is typed. Completion has
// no way to show an error, so find gives no words for one.
func offer(cmd *cobra.Command, typed string, find func(context.Context, *content.Resolver) []string) ([]string, cobra.ShellCompDirective) {
	resolver, err := newResolver(cmd)
	if err != nil {
		return nil, partialWord
	}
	defer resolver.Close()
	ctx, cancel := context.WithTimeout(cmd.Context(), completionTime)
	defer cancel()
	return slices.DeleteFunc(find(ctx, resolver), func(word string) bool {
		return !strings.HasPrefix(word, typed) || !inert(word)
	}), partialWord
}

// inert reports whether a provider's word is safe to hand to a shell. Bash's
// compgen expands what it is given, and would run a name such as $(command).
func inert(word string) bool {
	return !strings.ContainsAny(word, "$`\\\"'<>|&;()!*?[]{}") && output.Escape(word) == word
}

// completeURI offers authorities and then tables, with the scheme unless the
// word has begun without it.
func completeURI(cmd *cobra.Command, _ []string, typed string) ([]string, cobra.ShellCompDirective) {
	return offer(cmd, typed, func(ctx context.Context, r *content.Resolver) (words []string) {
		var uris []content.URI
		uri, err := parseURI(typed)
		if err == nil && strings.Contains(strings.TrimPrefix(typed, scheme), "/") {
			tables, _ := catalog.Tables(ctx, r, uri)
			for _, name := range tables {
				uris = append(uris, uri.Prefix(0).Append(name))
			}
		} else {
			authorities, _ := catalog.Authorities(ctx, r)
			for _, name := range authorities {
				uris = append(uris, content.NewURI(name))
			}
		}
		for _, uri := range uris {
			word := uri.String()
			if !strings.HasPrefix(word, typed) {
				word = strings.TrimPrefix(word, scheme)
			}
			words = append(words, word)
		}
		// Once the authority is whole, the next press of Tab leads on to its tables.
		if i := slices.Index(words, typed); i >= 0 && uri.Len() == 0 {
			words[i] += "/"
		}
		return words
	})
}

// completeColumn offers a column for the last word of a list or expression.
func completeColumn(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	return offerColumns(cmd, args, typed, typed[:strings.LastIndexAny(typed, ",: ")+1], "")
}

func completeBinding(cmd *cobra.Command, args []string, typed string) ([]string, cobra.ShellCompDirective) {
	return offerColumns(cmd, args, typed, "", ":")
}

func offerColumns(cmd *cobra.Command, args []string, typed, before, after string) ([]string, cobra.ShellCompDirective) {
	return offer(cmd, typed, func(ctx context.Context, r *content.Resolver) (words []string) {
		uri, err := parseURI(append(withURIFlag(cmd, args), "")[0])
		if err != nil {
			return nil
		}
		columns, _ := catalog.Columns(ctx, r, uri)
		for _, col := range columns {
			words = append(words, before+col.Name+after)
		}
		return words
	})
}

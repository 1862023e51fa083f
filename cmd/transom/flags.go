package main

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/transom/transom/cmd/transom/internal/binding"
	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

const bindingHelp = `A binding is NAME:TYPE:VALUE. The types are s (text), i and l (integers of 32 and
64 bits), f and d (reals of 32 and 64 bits), b (true or false), n (null) and
x (a blob in hexadecimal). A backslash makes the next character literal.`

// bindingFlag adds a flag that gathers NAME:TYPE:VALUE into values.
func bindingFlag(cmd *cobra.Command, values *content.Values, name, usage string) {
	cmd.Flags().Func(name, usage+", as `NAME:TYPE:VALUE` (repeatable)", func(text string) error {
		key, value, err := binding.Parse(text)
		if err != nil {
			return err
		}
		if *values == nil {
			*values = content.Values{}
		}
		(*values)[key] = value
		return nil
	})
}

func extraFlag(cmd *cobra.Command, extras *content.Values) {
	bindingFlag(cmd, extras, "extra", "a value for the provider to interpret")
}

// argFlags adds --arg and --typed-arg, which fill one list in the order given.
func argFlags(cmd *cobra.Command, args *[]any) {
	cmd.Flags().Func("arg", "the `VALUE` of the next ?: a number if plainly one, else text (repeatable)", func(text string) error {
		*args = append(*args, binding.Guess(text))
		return nil
	})
	cmd.Flags().Func("typed-arg", "like --arg, as `TYPE:VALUE`: s:42, l:007, d:1, x:00ff, n:", func(text string) error {
		value, err := binding.Typed(text)
		*args = append(*args, value)
		return err
	})
}

func whereFlags(cmd *cobra.Command, selection *string, args *[]any) {
	cmd.Flags().StringVar(selection, "where", "", "only rows for which this `SQL` expression holds")
	completeFlag(cmd, "where", completeColumn)
	argFlags(cmd, args)
}

// choiceFlag adds a flag that takes one of a few words, the first by default.
func choiceFlag(cmd *cobra.Command, name, usage string, choices ...string) *string {
	chosen := choices[0]
	list := strings.Join(choices, ", ")
	cmd.Flags().Func(name, fmt.Sprintf("%s: %s (default %s)", usage, list, chosen), func(text string) error {
		for _, chosen = range choices {
			if strings.EqualFold(text, chosen) {
				return nil
			}
		}
		return errcode.Invalid.Errorf("the choices are %s", list)
	})
	completeFlag(cmd, name, cobra.FixedCompletions(choices, cobra.ShellCompDirectiveNoFileComp))
	return &chosen
}

// The flags below take a setting whose zero value stands for its default, so
// they refuse zero rather than quietly mean something else by it.

func countFlag(cmd *cobra.Command, setting *int, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		if *setting, err = strconv.Atoi(text); err != nil || *setting <= 0 {
			return errcode.Invalid.Errorf("expected a whole number above zero")
		}
		return nil
	})
}

func timeFlag(cmd *cobra.Command, setting *time.Duration, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) (err error) {
		if *setting, err = time.ParseDuration(text); err != nil || *setting <= 0 {
			return errcode.Invalid.Errorf("expected a time above zero, such as 500ms, 10s or 5m")
		}
		return nil
	})
}

func sizeFlag(cmd *cobra.Command, setting *int, name, usage string) {
	cmd.Flags().Func(name, usage, func(text string) error {
		digits := strings.TrimRight(text, " BGKMbgikm")
		shift, known := sizeUnits[strings.ToLower(strings.TrimSpace(text[len(digits):]))]
		n, err := strconv.Atoi(digits)
		if err != nil || !known || n <= 0 || n > math.MaxInt>>shift {
			return errcode.Invalid.Errorf("expected a size above zero, such as 4096, 64KiB, 16MiB or 1GiB")
		}
		*setting = n << shift
		return nil
	})
}

var sizeUnits = map[string]int{"": 0, "b": 0, "k": 10, "kib": 10, "m": 20, "mib": 20, "g": 30, "gib": 30}

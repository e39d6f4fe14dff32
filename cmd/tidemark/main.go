// Tidemark puts one tenant of a shared database back to any moment, beside the
// live tenant. This package is flags and printing; the work is in ops.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strconv"
	"strings"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/ops/config"
	"github.com/tidemark-backup/tidemark/schemas/fault"
)

func main() {
	// What is live is bounded by design. This bounds the garbage on top of it.
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(320 << 20)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	// After the first signal, a second one kills at once.
	context.AfterFunc(ctx, stop)
	os.Exit(execute(ctx, newApp(os.Stdout, os.Stderr), os.Args[1:]))
}

// execute is the one place where an exit code is chosen.
func execute(ctx context.Context, a *app, args []string) int {
	root := &cobra.Command{
		Use:           "tidemark",
		Short:         "Put one tenant of a shared database back to any moment, beside the live one",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.PersistentFlags().StringVar(&a.configPath, "config", "", "configuration `FILE` (default $TIDEMARK_CONFIG, or tidemark.yaml)")
	root.CompletionOptions.HiddenDefaultCmd = true
	cobra.EnableCommandSorting = false
	root.AddCommand(a.demo(), a.init(), a.doctor(), a.setup(), a.teardown(), a.run(), a.status(), a.backup(), a.backups(),
		a.restore(), a.export(), a.verify(), a.drill(), a.promote(), a.discard(), a.check(), a.inspect(), a.yaobase())
	root.SetArgs(args)
	root.SetOut(a.stdout)
	root.SetErr(a.stderr)

	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return 0
	case !a.started:
		err = fault.New(fault.Usage, "%w\nSee `%s --help`.", err, command.CommandPath())
	// Not every library says that a cancellation is why it failed.
	case ctx.Err() != nil && (errors.Is(err, context.Canceled) || fault.KindOf(err) == fault.Transient):
		err = errors.New("interrupted; running the same command again carries on")
	}
	fmt.Fprintln(a.stderr, "tidemark:", printable(withoutPasswords(err.Error(), args)))
	return int(fault.KindOf(err))
}

// withoutPasswords covers a URL that was typed in the place of a name or a path,
// which messages repeat.
func withoutPasswords(message string, args []string) string {
	for _, arg := range args {
		if _, value, ok := strings.Cut(arg, "="); ok && strings.HasPrefix(arg, "-") {
			arg = value
		}
		if strings.Contains(arg, "://") {
			safe := config.Redact(arg)
			message = strings.NewReplacer(strconv.Quote(arg), strconv.Quote(safe), arg, safe).Replace(message)
		}
	}
	return message
}

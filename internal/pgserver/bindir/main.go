// Bindir prints the folder of the PostgreSQL programs that throwaway servers
// use, so that the install script and the code agree on what is installed. It
// prints nothing if there is none, and fails only if it cannot tell.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/tidemark-backup/tidemark/internal/pgserver"
)

func main() {
	dir, err := pgserver.Find(context.Background())
	switch {
	case err == nil:
		fmt.Println(dir)
	case !errors.Is(err, pgserver.ErrNotInstalled):
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

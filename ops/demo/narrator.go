package demo

import (
	"fmt"
	"io"
)

// narrator prints a story as numbered steps.
type narrator struct {
	out   io.Writer
	steps int
}

func (n *narrator) step(title string) {
	if n.steps++; n.steps > 1 {
		fmt.Fprintln(n.out)
	}
	fmt.Fprintf(n.out, "%d. %s\n", n.steps, title)
}

func (n *narrator) say(format string, args ...any) { fmt.Fprintf(n.out, "   "+format+"\n", args...) }

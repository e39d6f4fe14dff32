package grammar

import (
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// Kind is the class of a token.
type Kind int

// The kinds.
const (
	end      Kind = iota
	Word          // a keyword, or a name without quotes
	Name          // a name in double quotes
	String        // in single quotes or in hexadecimal
	Integer       // digits alone
	Number        // with a point or an exponent
	Symbol        // punctuation, or an operator
	Hint          // /*+ ... */
	Variable      // @@name
)

// Token is one token. The Text of a Name or a String is its value.
type Token struct {
	Kind Kind
	Text string
}

// Is reports whether t is that keyword or symbol.
func (t Token) Is(text string) bool {
	return (t.Kind == Word || t.Kind == Symbol) && strings.EqualFold(t.Text, text)
}

var (
	number   = regexp.MustCompile(`^(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?`)
	word     = regexp.MustCompile(`^(@@)?[A-Za-z_][A-Za-z0-9_]*`)
	operator = regexp.MustCompile(`^(<=|>=|<>|!=|[-+*/(),.=<>@])`)
)

func (c *Checker) lex(text string) (tokens []Token, err error) {
	for {
		if text = strings.TrimLeft(text, " \t\r\n\f"); text == "" {
			return tokens, nil
		}
		var t Token
		if t, text, err = c.next(text); err != nil {
			return nil, err
		}
		tokens = append(tokens, t)
	}
}

func (c *Checker) next(text string) (t Token, rest string, err error) {
	switch first := text[0]; {
	case first == ',' || first == '(' || first == ')':
		return Token{Symbol, text[:1]}, text[1:], nil
	case first == '\'':
		return c.quoted(String, text)
	case first == '"':
		return c.quoted(Name, text)
	case strings.HasPrefix(text, "X'") || strings.HasPrefix(text, "x'"):
		digits, rest, closed := strings.Cut(text[2:], "'")
		value, err := hex.DecodeString(digits)
		if !closed || err != nil || len(value) == 0 {
			return t, "", errors.New("a hexadecimal string needs one or more pairs of digits")
		}
		return Token{String, string(value)}, rest, nil
	case strings.HasPrefix(text, "/*+") && strings.Contains(text, "*/"):
		hint, rest, _ := strings.Cut(text[3:], "*/")
		return Token{Hint, hint}, rest, nil
	case strings.HasPrefix(text, "--"), strings.HasPrefix(text, "/*"):
		return t, "", errors.New("a comment")
	}
	if t.Text = number.FindString(text); t.Text != "" {
		if t.Kind = Number; !strings.ContainsAny(t.Text, ".eE") {
			// YaoBase silently cuts down an integer that is too large.
			if _, err := strconv.ParseInt(t.Text, 10, 64); err != nil && !c.MySQL {
				return t, "", fmt.Errorf("the integer %s is out of range", t.Text)
			}
			t.Kind = Integer
		}
	} else if t.Text = word.FindString(text); t.Text != "" {
		if t.Kind = Word; text[0] == '@' {
			t.Kind = Variable
		}
	} else if t.Kind, t.Text = Symbol, operator.FindString(text); t.Text == "" {
		return t, "", fmt.Errorf("the character %q", text[0])
	}
	return t, text[len(t.Text):], nil
}

func (c *Checker) quoted(kind Kind, text string) (t Token, rest string, err error) {
	quote := text[0]
	var value []byte
	for i := 1; i < len(text); i++ {
		b, last := text[i], i+1 == len(text)
		switch plainName := kind == Name && c.MySQL; {
		case b == quote && (last || text[i+1] != quote):
			if kind == Name && len(value) == 0 {
				return t, "", errors.New("an empty name")
			}
			return Token{kind, string(value)}, text[i+1:], nil
		case b == quote:
			i++
		case plainName:
		case b == '\n' && kind == Name:
			return t, "", errors.New("a line ends inside a name")
		case b == '\\' && !last:
			i++
			at := strings.IndexByte(`\'"bnrt`, text[i])
			if at < 0 {
				return t, "", fmt.Errorf(`the escape \%c, which YaoBase and MySQL may read differently`, text[i])
			}
			b = "\\'\"\b\n\r\t"[at]
		}
		value = append(value, b)
	}
	return t, "", errors.New("a quote is not closed")
}

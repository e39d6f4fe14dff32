package grammar

import "regexp"

var (
	times = map[string]*regexp.Regexp{
		"DATE":      regexp.MustCompile(`^\d{4}-\d\d-\d\d$`),
		"TIMESTAMP": regexp.MustCompile(`^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d(\.\d{1,6})?$`),
		// The specification has a fraction here, which YaoBase's lexer rejects.
		"TIME": regexp.MustCompile(`^([01]\d|2[0-3]):[0-5]\d:[0-5]\d$`),
	}
	mysqlTime = regexp.MustCompile(`^-?\d{2,3}:\d\d:\d\d(\.\d{1,6})?$`)
)

// literal accepts one, if it comes next.
func (p *parser) literal() bool {
	switch t := p.peek(); t.Kind {
	case String, Integer, Number:
		p.at++
		return true
	case Word:
		if kind := p.oneOf("DATE", "TIMESTAMP", "TIME"); kind != "" {
			text := p.take(String, "a string")
			if !times[kind].MatchString(text) && (kind != "TIME" || !p.mysql || !mysqlTime.MatchString(text)) {
				p.at--
				p.fail("a " + kind)
			}
			return true
		}
		return p.oneOf("NULL", "TRUE", "FALSE") != ""
	}
	return false
}

// value is a literal, or arithmetic on literals.
func (p *parser) value() {
	for {
		if p.accept("-"); p.accept("(") {
			p.value()
			p.expect(")")
		} else if !p.literal() {
			p.fail("a value")
		}
		if p.oneOf("+", "-") == "" {
			return
		}
	}
}

func (p *parser) expression() {
	for {
		p.oneOf("NOT", "-")
		if p.operand(); p.accept("IN") {
			p.enclosed(p.expression)
		} else {
			p.oneOf("IS NULL", "IS NOT NULL")
		}
		if p.oneOf("AND", "OR", "=", "<", ">", "<=", ">=", "<>", "!=", "+", "-", "*", "/", "LIKE") == "" {
			return
		}
	}
}

func (p *parser) operand() {
	switch {
	case p.literal(), p.accept("CURRENT_TIMESTAMP"), p.accept("COUNT ( * )"):
	case p.peek().Is("("):
		p.enclosed(p.expression)
	case p.accept("CAST ("):
		p.expression()
		p.expect("AS")
		p.columnType(&Column{})
		p.expect(")")
	default:
		p.name()
	}
}

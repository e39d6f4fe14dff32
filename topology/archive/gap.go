package archive

import "github.com/tidemark-backup/tidemark/schemas"

// Gap is a commit past which a tenant's history cannot be followed.
type Gap struct {
	Tenant   string           `json:"tenant"`
	Position schemas.Position `json:"position"`
	Time     schemas.Time     `json:"time"`
	// Since is set if the cause was only noticed at Position. It is the last place
	// known to be sound.
	Since  *schemas.Mark `json:"since,omitempty"`
	Reason string        `json:"reason"`
	Part   int64         `json:"part"`
}

// Opens is the first moment that the gap may have spoiled.
func (g *Gap) Opens() schemas.Mark {
	if g.Since == nil {
		return schemas.Mark{Position: g.Position, Time: g.Time}
	}
	return schemas.Mark{Position: schemas.Position{Era: g.Position.Era, Offset: g.Since.Position.Offset + 1}, Time: min(g.Since.Time, g.Time)}
}

// GapIn returns a fragment's first gap: one closes a window as well as many.
func GapIn(tenant string, t *schemas.Transaction) (Gap, bool) {
	for i := range t.Changes {
		if c := &t.Changes[i]; c.Op == schemas.OpGap {
			return Gap{Tenant: tenant, Position: t.Position, Time: t.Time, Since: c.Since(t.Position.Era), Reason: string(c.Detail)}, true
		}
	}
	return Gap{}, false
}

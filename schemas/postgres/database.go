package postgres

import (
	"context"
	"encoding/json"
	"fmt"
	"regexp"
	"strings"

	"github.com/tidemark-backup/tidemark/schemas"
)

// ByDatabase is the value of tenants.by that makes each database a tenant.
const ByDatabase = "database"

// Database is what a database has apart from its schemas. No event reports a change
// to it, so it is read with each baseline.
type Database struct {
	Encoding string `json:"encoding"`
	Collate  string `json:"collate"`
	Ctype    string `json:"ctype"`
	// Provider is libc, icu or builtin. Locale and Rules belong to the last two.
	Provider string `json:"provider"`
	Locale   string `json:"locale,omitempty"`
	Rules    string `json:"rules,omitempty"`

	Owner           string    `json:"owner"`
	ConnectionLimit int       `json:"connection_limit"`
	Comment         string    `json:"comment,omitempty"`
	Grants          []Grant   `json:"grants,omitempty"`
	Settings        []Setting `json:"settings,omitempty"`
	// Defaults are the statements for default privileges that name no schema.
	Defaults []string `json:"defaults,omitempty"`
}

// Grant is one right on a database. An empty Role is PUBLIC.
type Grant struct {
	Role      string `json:"role,omitempty"`
	Privilege string `json:"privilege"`
	Grantable bool   `json:"grantable,omitempty"`
}

// Setting is a parameter's value in a database, for one role or, if that is empty, for all.
type Setting struct {
	Role  string `json:"role,omitempty"`
	Name  string `json:"name"`
	Value string `json:"value"`
}

const describeDatabase = `
	SELECT json_build_object('encoding', pg_encoding_to_char(d.encoding), 'collate', d.datcollate, 'ctype', d.datctype,
		'provider', CASE d.datlocprovider WHEN 'i' THEN 'icu' WHEN 'b' THEN 'builtin' ELSE 'libc' END,
		'locale', coalesce(to_jsonb(d) ->> 'datlocale', to_jsonb(d) ->> 'daticulocale'), 'rules', to_jsonb(d) ->> 'daticurules',
		'owner', pg_get_userbyid(d.datdba), 'connection_limit', d.datconnlimit, 'comment', shobj_description(d.oid, 'pg_database'),
		'grants', (SELECT json_agg(json_build_object('role', pg_get_userbyid(nullif(a.grantee, 0)), 'privilege', a.privilege_type, 'grantable', a.is_grantable))
			FROM aclexplode(nullif(coalesce(d.datacl, acldefault('d', d.datdba)), '{}')) a),
		'settings', (SELECT json_agg(json_build_object('role', pg_get_userbyid(nullif(s.setrole, 0)), 'name', split_part(c, '=', 1), 'value', substr(c, strpos(c, '=') + 1)) ORDER BY s.setrole, n)
			FROM pg_db_role_setting s, unnest(s.setconfig) WITH ORDINALITY x (c, n) WHERE s.setdatabase = d.oid),
		'defaults', (SELECT json_agg(concat(format('%s REVOKE ALL ON %s FROM PUBLIC, %s', head, what, p.defaclrole::regrole), (
				SELECT string_agg(format('; %s GRANT %s ON %s TO %s%s', head, a.privilege_type, what,
					CASE a.grantee WHEN 0 THEN 'PUBLIC' ELSE a.grantee::regrole::text END, CASE WHEN a.is_grantable THEN ' WITH GRANT OPTION' END), '')
				FROM aclexplode(nullif(p.defaclacl, '{}')) a)) ORDER BY p.defaclrole, p.defaclobjtype)
			FROM pg_default_acl p, concat('ALTER DEFAULT PRIVILEGES FOR ROLE ', p.defaclrole::regrole) head,
				jsonb_extract_path_text('{"r": "TABLES", "S": "SEQUENCES", "f": "FUNCTIONS", "T": "TYPES", "n": "SCHEMAS", "L": "LARGE OBJECTS"}', p.defaclobjtype::text) what
			WHERE p.defaclnamespace = 0))
	FROM pg_database d WHERE d.datname = current_database()`

// DescribeDatabase describes the database that q is connected to.
func DescribeDatabase(ctx context.Context, q Querier) (d Database, err error) {
	if err := q.QueryRow(ctx, describeDatabase).Scan(&d); err != nil {
		return d, fmt.Errorf("describe the database: %w", Explain(err))
	}
	return d, nil
}

// Mark says that a database is a standby or a retired copy, and so no tenant. It is
// kept as the database's comment, which every database of the server can read, and
// which changes in the same transaction as its name.
type Mark struct {
	// A mark counts only while both match: a database that someone has copied or
	// renamed is not ours to touch.
	Name string `json:"name"`
	OID  uint32 `json:"oid"`

	Job     string   `json:"job"`
	Retired *Retired `json:"retired,omitempty"`
}

// Retired records the swap that put a database aside.
type Retired struct {
	Standby string `json:"standby"`
	Tenant  string `json:"tenant"`
	// From is the name that the tenant's successor had, and Successor its OID.
	From      string       `json:"from,omitempty"`
	Successor uint32       `json:"successor,omitempty"`
	Time      schemas.Time `json:"time"`
	// Undone marks the copy that an undo put aside, which is not undone in its turn.
	Undone bool `json:"undone,omitempty"`
	// Was is nil for an empty database that stands for a tenant that did not exist.
	Was *Database `json:"was,omitempty"`
}

const markPrefix = "Tidemark keeps this copy; `tidemark discard` drops it. "

// Comment returns the mark as a database's comment.
func (m Mark) Comment() (string, error) {
	data, err := json.Marshal(m)
	return markPrefix + string(data), err
}

// MarkOf returns a database's mark, or nil if its comment is anything else.
func MarkOf(name string, oid uint32, comment string) *Mark {
	var m Mark
	if text, ok := strings.CutPrefix(comment, markPrefix); !ok || json.Unmarshal([]byte(text), &m) != nil || m.Name != name || m.OID != oid {
		return nil
	}
	return &m
}

// ScratchPrefix and 16 hex digits name a database until it has its mark, since
// CREATE DATABASE cannot share a transaction.
const ScratchPrefix = "tidemark_scratch_"

var scratch = regexp.MustCompile("^" + ScratchPrefix + "[0-9a-f]{16}$")

// IsScratch reports whether a database has such a name.
func IsScratch(name string) bool { return scratch.MatchString(name) }

package postgres

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/tidemark-backup/tidemark/schemas/fault"
)

// SQLSTATEs that callers choose on.
const (
	LockNotAvailable      = "55P03"
	Canceled              = "57014"
	Deadlock              = "40P01"
	ObjectInUse           = "55006"
	NotSupported          = "0A000"
	NotInPrerequisite     = "55000"
	InsufficientPrivilege = "42501"
	UndefinedObject       = "42704"
	UndefinedTable        = "42P01"
	InvalidSchemaName     = "3F000"
	DuplicateSchema       = "42P06"
	LimitExceeded         = "53400"
)

// serverError is a server's error with no row value in it.
type serverError struct{ code, text string }

func (e *serverError) Error() string { return e.text + " (SQLSTATE " + e.code + ")" }

// Code returns the SQLSTATE behind err, or "".
func Code(err error) string {
	if e, ok := errors.AsType[*serverError](err); ok {
		return e.code
	}
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// namesOnly lists the SQLSTATE classes whose primary messages name objects, and
// never quote a row. Details and contexts may, and are never shown.
var namesOnly = []string{"08", "0A", "23", "25", "28", "2B", "3D", "3F", "40", "42", "53", "54", "55", "57", "58"}

// Explain classifies an error from the driver, adds the fix where one is known,
// and takes out whatever could be a row value. Every error that leaves the engine
// passes through it.
func Explain(err error) error {
	if err == nil || fault.KindOf(err) != fault.Transient {
		return err
	}
	connect, connecting := errors.AsType[*pgconn.ConnectError](err)
	pg, fromServer := errors.AsType[*pgconn.PgError](err)
	if !fromServer {
		if connecting {
			return explainUnreachable(connect)
		}
		return err
	}
	clean := &serverError{code: pg.Code, text: pg.Message}
	fromUserCode := pg.Routine == "exec_stmt_raise"
	if !connecting && (fromUserCode || !slices.Contains(namesOnly, pg.Code[:min(2, len(pg.Code))])) {
		clean.text = "the server reported an error that may quote a row, so it is only in the server's log"
	}
	switch {
	case strings.HasPrefix(pg.Code, "28"):
		return fault.New(fault.Usage, "%w; correct the URL's user and password, or allow the connection in pg_hba.conf", clean)
	case pg.Code == "3D000":
		return fault.New(fault.Usage, "%w; correct the database name in the URL", clean)
	case pg.Code == InsufficientPrivilege:
		return fault.New(fault.Usage, "%w; `tidemark doctor` prints the grants that are missing", clean)
	case connecting && (pg.Code == UndefinedObject || pg.Code == "22023"):
		return fault.New(fault.Usage, "%w; correct the URL's parameters", clean)
	}
	return clean
}

func explainUnreachable(err *pgconn.ConnectError) error {
	where := net.JoinHostPort(err.Config.Host, fmt.Sprint(err.Config.Port))
	// The driver joins one line for each address and TLS mode it tried.
	cause, _, _ := strings.Cut(err.Unwrap().Error(), "\n")
	if op, ok := errors.AsType[*net.OpError](err); ok {
		cause = op.Err.Error()
	}
	return fmt.Errorf("cannot connect to PostgreSQL at %s: %s; check the URL's host and port, and that the server is running", where, cause)
}

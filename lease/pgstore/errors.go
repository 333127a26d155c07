package pgstore

import (
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5/pgconn"
)

// PostgreSQL's codes for the errors that the Store tells apart.
const (
	readOnlyTransaction   = "25006"
	serializationFailure  = "40001"
	insufficientPrivilege = "42501"
	undefinedColumn       = "42703"
	undefinedTable        = "42P01"
	noUniqueConstraint    = "42P10"
)

var errReplica = errors.New("the server is a read-only replica, whose answers may be stale: connect to the primary")

// code returns the server's code for err, or "" if the server did not send it.
func code(err error) string {
	if fromServer, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fromServer.Code
	}
	return ""
}

// explain adds to an error what the Store was doing, and the remedy if there is a usual one.
func (s *Store) explain(doing string, err error) error {
	var remedy string
	switch code(err) {
	case readOnlyTransaction:
		remedy = ": the database is read-only; connect to the primary, with default_transaction_read_only off"
	case insufficientPrivilege:
		remedy = ": grant the role SELECT, INSERT, UPDATE and DELETE on the table and USAGE on its schema, and CREATE there if the table is missing"
	case undefinedTable:
		// To create it again here could break a restore that is under way.
		remedy = ": the table has been dropped; restore it, or restart one process, whose call of New creates it"
	case undefinedColumn, noUniqueConstraint:
		remedy = ": the table was not made by pgstore; give New another name"
	}
	return fmt.Errorf("pgstore: %s table %s: %w%s", doing, s.table, err, remedy)
}

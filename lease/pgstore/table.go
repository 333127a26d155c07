package pgstore

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/jackc/pgx/v5"
)

// maxNameLen is the length at which PostgreSQL cuts a name off, without an error.
const maxNameLen = 63

func quoteTable(table string) (string, error) {
	parts := strings.Split(table, ".")
	for _, part := range parts {
		if len(parts) > 2 || part == "" || len(part) > maxNameLen || strings.ContainsRune(part, 0) {
			return "", fmt.Errorf(`pgstore: the table's name %q must be "table" or "schema.table", with 1 to %d bytes in each part`, table, maxNameLen)
		}
	}
	return pgx.Identifier(parts).Sanitize(), nil
}

// prepare creates the table if it is missing, and checks that the pool can use it.
func (s *Store) prepare(ctx context.Context) error {
	var exists, durable bool
	err := s.pool.QueryRow(ctx, `SELECT to_regclass($1) IS NOT NULL, current_setting('synchronous_commit') <> 'off'`, s.table).Scan(&exists, &durable)
	if err != nil {
		return err
	}
	if !durable {
		return errors.New("synchronous_commit is off, so a crash of the server could give a lease to two holders: add synchronous_commit=on to the connection string")
	}
	// CREATE TABLE IF NOT EXISTS would need the right to create one even if the table is there.
	if !exists {
		if err := s.create(ctx); err != nil {
			return err
		}
	}
	// These change no row, but fail as a real write would: for want of a right, a column or the primary key.
	_, err = s.pool.Exec(ctx, strings.ReplaceAll(`
		INSERT INTO @ (id, key, version, value) SELECT id, key, version, value FROM @ WHERE false ON CONFLICT (id) DO NOTHING;
		UPDATE @ SET version = '', value = '' WHERE false;
		DELETE FROM @ WHERE false`, "@", s.table))
	return err
}

// create is safe when a whole fleet starts at once. Without the lock, all but one of the
// concurrent statements would fail, in spite of IF NOT EXISTS. The two statements are sent
// together, as one transaction, so a process that is paused cannot be holding the lock.
func (s *Store) create(ctx context.Context) error {
	const lockID int64 = 0x766967696c // "vigil"
	_, err := s.pool.Exec(ctx, fmt.Sprintf(`
		SELECT pg_advisory_xact_lock(%d);
		CREATE TABLE IF NOT EXISTS %s (
			id      bytea PRIMARY KEY,
			key     text NOT NULL,
			version text NOT NULL,
			value   text NOT NULL
		)`, lockID, s.table))
	return err
}

// escape turns any bytes into text that a database of any encoding can store, and that
// psql shows as it is. The escaped form of a prefix is a prefix of the escaped whole.
func escape(raw string) string {
	var text strings.Builder
	text.Grow(len(raw))
	for _, b := range []byte(raw) {
		if b < ' ' || b > '~' || b == '%' {
			fmt.Fprintf(&text, "%%%02X", b)
		} else {
			text.WriteByte(b)
		}
	}
	return text.String()
}

// unescape undoes escape. Text that was damaged by hand is returned as it is, for the
// Manager to judge, so that one such row does not fail a whole List.
func unescape(text string) string {
	raw, err := url.PathUnescape(text)
	if err != nil {
		return text
	}
	return raw
}

// Package pgstore keeps the records of package lease in a PostgreSQL table.
//
// Each call is one statement, and holds no lock or session between calls, so a paused
// process blocks nobody, and a pooler such as PgBouncer may lie between. Give the Store a
// small pool of its own: if the application's queries take every connection, renewals wait
// behind them, and the leases lapse.
//
// Leases are exclusive only while the database keeps each write that it has acknowledged. A
// failover to an asynchronous replica may not, and nor does a restore from a backup.
//
// To see who holds what:
//
//	SELECT key, value FROM leases;
//
// In both columns, a byte that is not printable ASCII, or is %, is written as %XX.
package pgstore

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/vigil-fd/vigil/lease"
)

// Store is a [lease.Store] in one table. It is safe for concurrent use.
type Store struct {
	pool  *pgxpool.Pool
	table string // quoted for SQL
}

var _ lease.Store = (*Store)(nil)

// New returns the store in a table, which it creates if it is missing. The name may be
// "schema.table", and is taken as it is written, with its case. The role needs SELECT, INSERT,
// UPDATE and DELETE on the table, and CREATE on the schema only if the table is missing.
//
// New fails if the pool cannot write, or if its commits would not be durable. The pool
// stays the caller's to close.
func New(ctx context.Context, pool *pgxpool.Pool, table string) (*Store, error) {
	if pool == nil {
		return nil, errors.New("pgstore: the pool is nil")
	}
	quoted, err := quoteTable(table)
	if err != nil {
		return nil, err
	}
	s := &Store{pool: pool, table: quoted}
	if err := s.prepare(ctx); err != nil {
		return nil, s.explain("opening", err)
	}
	return s, nil
}

// Get implements [lease.Store].
func (s *Store) Get(ctx context.Context, key string) (lease.Record, error) {
	records, err := s.read(ctx, "id = $1", rowID(key))
	switch {
	case err != nil:
		return lease.Record{}, s.explain(fmt.Sprintf("reading %q from", key), err)
	case len(records) == 0:
		return lease.Record{Key: key}, nil
	}
	return records[0], nil
}

// List implements [lease.Store].
func (s *Store) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	records, err := s.read(ctx, "starts_with(key, $1)", escape(prefix))
	if err != nil {
		return nil, s.explain(fmt.Sprintf("listing %q in", prefix), err)
	}
	return records, nil
}

// read returns the rows that meet a condition on the parameter $1.
//
// A replica may lag, and a session that is missing there would be taken to have ended. So the
// same statement asks whether the server is one, and the join gives a row even if none matches.
func (s *Store) read(ctx context.Context, condition string, parameter any) (records []lease.Record, err error) {
	rows, err := s.pool.Query(ctx, `
		SELECT replica, coalesce(key, ''), coalesce(version, ''), coalesce(value, '')
		FROM pg_is_in_recovery() AS replica LEFT JOIN `+s.table+` AS records ON `+condition, parameter)
	if err != nil {
		return nil, err
	}
	var replica bool
	var key, version, value string
	_, err = pgx.ForEachRow(rows, []any{&replica, &key, &version, &value}, func() error {
		if replica {
			return errReplica
		}
		if version != "" {
			records = append(records, lease.Record{Key: unescape(key), Version: version, Value: []byte(unescape(value))})
		}
		return nil
	})
	return records, err
}

// Swap implements [lease.Store].
func (s *Store) Swap(ctx context.Context, r lease.Record) (version string, err error) {
	// A counter would repeat itself after a restore from a backup. A random version never does.
	if r.Value != nil {
		version = rand.Text()
	}
	swapped, err := s.write(ctx, r, version)
	// Where the default isolation is stricter than READ COMMITTED, the server may cancel a
	// statement that overlaps with another. It has then changed nothing.
	for code(err) == serializationFailure {
		swapped, err = s.write(ctx, r, version)
	}
	if err == nil && !swapped {
		err = lease.ErrConflict
	}
	if err != nil {
		return "", s.explain(fmt.Sprintf("writing %q to", r.Key), err)
	}
	return version, nil
}

// write stores r under the version next, and says whether the row had the version r.Version.
func (s *Store) write(ctx context.Context, r lease.Record, next string) (bool, error) {
	changesRow := func(statement string, parameters ...any) (bool, error) {
		result, err := s.pool.Exec(ctx, statement, parameters...)
		return result.RowsAffected() == 1, err
	}
	id, expected, value := rowID(r.Key), escape(r.Version), escape(string(r.Value))
	switch {
	case r.Version == "" && r.Value == nil:
		records, err := s.read(ctx, "id = $1", id)
		return len(records) == 0, err
	case r.Version == "":
		return changesRow(`INSERT INTO `+s.table+` (id, key, version, value) VALUES ($1, $2, $3, $4) ON CONFLICT (id) DO NOTHING`,
			id, escape(r.Key), next, value)
	case r.Value == nil:
		return changesRow(`DELETE FROM `+s.table+` WHERE id = $1 AND version = $2`, id, expected)
	default:
		return changesRow(`UPDATE `+s.table+` SET version = $3, value = $4 WHERE id = $1 AND version = $2`, id, expected, next, value)
	}
}

// rowID is the primary key of a record. The escaped key itself may be too long for an index.
func rowID(key string) []byte {
	sum := sha256.Sum256([]byte(key))
	return sum[:]
}

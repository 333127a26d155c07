package pgstore_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/vigil-fd/vigil"
	"github.com/vigil-fd/vigil/internal/testing/servers"
	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/leasetest"
	"github.com/vigil-fd/vigil/lease/pgstore"
	"github.com/vigil-fd/vigil/vigiltest"
)

// database is a schema of one test's own, on a real server.
type database struct {
	*testing.T
	url    string
	schema string
	admin  *pgxpool.Pool
}

// The cases share a server, since one takes seconds to start.
func TestOnPostgreSQL(t *testing.T) {
	server := servers.Postgres(t)
	for _, c := range []struct {
		name string
		run  func(*database)
	}{
		{"it conforms", conforms("")},
		{"it conforms when transactions are serializable", conforms("&default_transaction_isolation=serializable")},
		{"it conforms without prepared statements", conforms("&default_query_exec_mode=simple_protocol")},
		{"a fleet may create the table at once", createsAtOnce},
		{"a table may have any name", takesAnyName},
		{"rows keep their format", keepsItsFormat},
		{"a damaged row fails no other", survivesDamage},
		{"four rights are enough, and each is needed", needsFourRights},
		{"a read-only database is named as such", explainsReadOnly},
		{"commits must be durable", refusesLazyCommits},
		{"another program's table is left alone", refusesForeignTables},
		{"a dropped table is named as such", explainsDroppedTable},
		{"no version returns after a restore", survivesRestore},
		{"a Manager outlasts the loss of its table", managerOutlastsWipe},
		// This one is last, because the server stays a replica.
		{"a replica is not believed", func(db *database) { refusesReplica(db, server) }},
	} {
		t.Run(c.name, func(t *testing.T) { c.run(newDatabase(t, server.URL)) })
	}
}

func newDatabase(t *testing.T, server string) *database {
	db := &database{T: t, schema: "s" + strings.ToLower(rand.Text())}
	db.url = server + "&pool_max_conns=8&search_path=" + db.schema
	db.admin = db.connect(db.url)
	db.exec("CREATE SCHEMA " + db.schema)
	return db
}

func (db *database) connect(url string) *pgxpool.Pool {
	pool, err := pgxpool.New(db.Context(), url)
	require.NoError(db, err)
	db.Cleanup(pool.Close)
	return pool
}

func (db *database) exec(statements string) {
	db.Helper()
	_, err := db.admin.Exec(db.Context(), statements)
	require.NoError(db, err)
}

func (db *database) open(pool *pgxpool.Pool) *pgstore.Store {
	db.Helper()
	store, err := pgstore.New(db.Context(), pool, "leases")
	require.NoError(db, err)
	return store
}

func (db *database) refusal(pool *pgxpool.Pool) error {
	_, err := pgstore.New(db.Context(), pool, "leases")
	return err
}

func (db *database) swap(store lease.Store, key, version, value string) string {
	db.Helper()
	next, err := store.Swap(db.Context(), lease.Record{Key: key, Version: version, Value: []byte(value)})
	require.NoError(db, err)
	return next
}

// failsToSwap requires an error that says text, and that does not pass for a conflict.
func (db *database) failsToSwap(store lease.Store, version, text string) {
	db.Helper()
	_, err := store.Swap(db.Context(), lease.Record{Key: "k", Version: version, Value: []byte("new")})
	require.ErrorContains(db, err, text)
	require.NotErrorIs(db, err, lease.ErrConflict)
}

func (db *database) failsToRead(store lease.Store, text string) {
	db.Helper()
	_, err := store.Get(db.Context(), "missing")
	require.ErrorContains(db, err, text)
	_, err = store.List(db.Context(), "")
	require.ErrorContains(db, err, text)
}

func conforms(settings string) func(*database) {
	return func(db *database) {
		pool := db.connect(db.url + settings)
		leasetest.TestStore(db.T, func(t *testing.T) lease.Store {
			store, err := pgstore.New(t.Context(), pool, rand.Text())
			require.NoError(t, err)
			return store
		})
	}
}

func createsAtOnce(db *database) {
	for round := range 5 {
		var fleet sync.WaitGroup
		for range 8 {
			fleet.Go(func() {
				_, err := pgstore.New(db.Context(), db.admin, fmt.Sprint("leases", round))
				assert.NoError(db, err)
			})
		}
		fleet.Wait()
	}
}

func takesAnyName(db *database) {
	for _, table := range []string{"leases", "Leases", db.schema + ".select", `a"; DROP TABLE leases; --`, "$1 @ %s 名", "replica", strings.Repeat("x", 63)} {
		store, err := pgstore.New(db.Context(), db.admin, table)
		require.NoError(db, err)
		db.swap(store, "k", "", table)
		got, err := store.Get(db.Context(), "k")
		require.NoError(db, err)
		assert.Equal(db, table, string(got.Value))
	}
}

// The row is what released code wrote, and what it must find.
func keepsItsFormat(db *database) {
	const id, key, value = `\x79e9a2cca512957758aa39d5d11067693f6c4f33fee3366f053b32411c0664ae`, `name/caf%C3%A9 100%25`, `{"a": "\"b\""}%0A`
	record := lease.Record{Key: "name/café 100%", Value: []byte(`{"a": "\"b\""}` + "\n")}
	store := db.open(db.admin)
	record.Version = db.swap(store, record.Key, "", string(record.Value))
	var row [4]string
	require.NoError(db, db.admin.QueryRow(db.Context(), "SELECT id::text, key, version, value FROM leases").Scan(&row[0], &row[1], &row[2], &row[3]))
	assert.Equal(db, [4]string{id, key, record.Version, value}, row)
	got, err := store.Get(db.Context(), record.Key)
	require.NoError(db, err)
	assert.Equal(db, record, got)
}

func survivesDamage(db *database) {
	store := db.open(db.admin)
	a, b := db.swap(store, "a", "", "1"), db.swap(store, "b", "", "2")
	db.exec("UPDATE leases SET value = '%zz' WHERE key = 'a'")
	all, err := store.List(db.Context(), "")
	require.NoError(db, err)
	assert.ElementsMatch(db, []lease.Record{{Key: "a", Version: a, Value: []byte("%zz")}, {Key: "b", Version: b, Value: []byte("2")}}, all)
}

func needsFourRights(db *database) {
	role, password := db.schema, rand.Text()
	db.exec(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'; GRANT USAGE ON SCHEMA %[1]s TO %[1]s", role, password))
	address, err := url.Parse(db.url)
	require.NoError(db, err)
	address.User = url.UserPassword(role, password)
	pool := db.connect(address.String())
	require.ErrorContains(db, db.refusal(pool), "CREATE there if the table is missing")

	db.open(db.admin)
	const remedy = "grant the role SELECT, INSERT, UPDATE and DELETE"
	for _, right := range []string{"SELECT", "INSERT", "UPDATE", "DELETE"} {
		db.exec(fmt.Sprintf("GRANT SELECT, INSERT, UPDATE, DELETE ON leases TO %s; REVOKE %s ON leases FROM %[1]s", role, right))
		require.ErrorContains(db, db.refusal(pool), remedy, "without %s", right)
	}
	db.exec("GRANT DELETE ON leases TO " + role)
	store := db.open(pool)
	version := db.swap(store, "k", db.swap(store, "k", "", "1"), "2")

	db.exec("REVOKE ALL ON leases FROM " + role)
	db.failsToSwap(store, version, remedy)
	db.failsToRead(store, remedy)
}

func explainsReadOnly(db *database) {
	readOnly := db.connect(db.url + "&default_transaction_read_only=on")
	require.ErrorContains(db, db.refusal(readOnly), "the database is read-only")

	pool := db.connect(strings.Replace(db.url, "pool_max_conns=8", "pool_max_conns=1", 1))
	store := db.open(pool) // now the table is there
	require.ErrorContains(db, db.refusal(readOnly), "the database is read-only")
	_, err := pool.Exec(db.Context(), "SET default_transaction_read_only = on")
	require.NoError(db, err)
	db.failsToSwap(store, "", "the database is read-only")
}

func refusesReplica(db *database, server *servers.PostgresServer) {
	store := db.open(db.admin)
	version := db.swap(store, "k", "", "1")
	require.NoError(db, server.BecomeReplica())
	db.admin.Reset() // the restart has broken its connections

	const remedy = "connect to the primary"
	db.failsToRead(store, remedy)
	db.failsToSwap(store, version, remedy)
	require.ErrorContains(db, db.refusal(db.admin), remedy)
}

func refusesLazyCommits(db *database) {
	require.ErrorContains(db, db.refusal(db.connect(db.url+"&synchronous_commit=off")), "add synchronous_commit=on")
}

func refusesForeignTables(db *database) {
	for _, columns := range []string{"tenant text, rent integer", "id bytea, key text, version text, value text"} {
		db.exec("DROP TABLE IF EXISTS leases; CREATE TABLE leases (" + columns + ")")
		require.ErrorContains(db, db.refusal(db.admin), "was not made by pgstore")
	}
}

func explainsDroppedTable(db *database) {
	store := db.open(db.admin)
	version := db.swap(store, "k", "", "1")
	db.exec("DROP TABLE leases")
	db.failsToRead(store, "the table has been dropped")
	db.failsToSwap(store, version, "the table has been dropped")

	db.open(db.admin)
	db.swap(store, "k", "", "2")
}

func survivesRestore(db *database) {
	store := db.open(db.admin)
	saved := db.swap(store, "k", "", "1")
	db.exec("CREATE TABLE backup AS TABLE leases")
	lost := db.swap(store, "k", saved, "2")
	db.exec("TRUNCATE leases; INSERT INTO leases TABLE backup")

	assert.NotEqual(db, lost, db.swap(store, "k", saved, "2"))
	_, err := store.Swap(db.Context(), lease.Record{Key: "k", Version: lost, Value: []byte("3")})
	assert.ErrorIs(db, err, lease.ErrConflict)
}

func managerOutlastsWipe(db *database) {
	detector := vigiltest.NewFake("a", nil)
	manager, err := lease.Start(detector, db.open(db.admin), &lease.Options{TTL: 2 * time.Second})
	require.NoError(db, err)
	var token atomic.Int64
	var holding sync.WaitGroup
	holding.Go(func() {
		err := manager.Hold(db.Context(), "job", func(ctx context.Context) {
			next := vigil.TermOf(ctx).Token()
			assert.Greater(db, next, token.Swap(next))
			<-ctx.Done()
		})
		assert.ErrorIs(db, err, vigil.ErrClosed)
	})
	defer func() {
		_ = manager.Close() // on a loaded machine it may not reach the store within this short TTL
		holding.Wait()
		assert.NoError(db, detector.Close())
	}()
	const patience, poll = time.Minute, 10 * time.Millisecond
	require.Eventually(db, func() bool { return token.Load() > 0 }, patience, poll)

	db.exec("DROP TABLE leases")
	require.EventuallyWithT(db, func(t *assert.CollectT) {
		assert.Contains(t, fmt.Sprint(manager.Stats().Problems), "the table has been dropped")
	}, patience, poll)
	before := token.Load()
	db.open(db.admin)
	require.Eventually(db, func() bool { return token.Load() > before }, patience, poll)
}

func TestNewNamesABadArgument(t *testing.T) {
	_, err := pgstore.New(context.Background(), nil, "leases")
	require.ErrorContains(t, err, "the pool is nil")
	for _, table := range []string{"", "a.", ".a", "a.b.c", "nul\x00", strings.Repeat("x", 64)} {
		_, err := pgstore.New(context.Background(), new(pgxpool.Pool), table)
		assert.ErrorContains(t, err, `must be "table" or "schema.table"`, "%q", table)
	}
}

package kube

import (
	"context"
	"errors"
	"fmt"
	"net/http/httptrace"
	"strings"
	"sync/atomic"

	apierrors "k8s.io/apimachinery/pkg/api/errors"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"

	"github.com/vigil-fd/vigil/lease"
)

// Store is a [lease.Store] that keeps each record in the annotations of a Lease. It is
// safe for concurrent use. To see who holds what:
//
//	kubectl get leases -l app.kubernetes.io/managed-by=vigil -o yaml
//
// All programs that use one namespace share its names, so two that call Hold with
// one name exclude each other.
type Store struct {
	leases coordinationv1.LeaseInterface
}

var _ lease.Store = (*Store)(nil)

// NewStore returns the store in the namespace of leases. The client needs the verbs get,
// list, create, update and delete on the resource leases of coordination.k8s.io.
//
// Give it a client of its own. A client limits its rate of calls, by default to 5 a
// second, and renewals that wait behind the application's calls let the leases lapse.
func NewStore(leases coordinationv1.LeaseInterface) *Store { return &Store{leases: leases} }

var errNoClient = errors.New("kube: NewStore was given no client")

// Get implements [lease.Store].
func (s *Store) Get(ctx context.Context, key string) (lease.Record, error) {
	if s.leases == nil {
		return lease.Record{}, errNoClient
	}
	// A read that names no resourceVersion is consistent. Any other may be stale.
	object, err := s.leases.Get(ctx, objectName(key), metav1.GetOptions{})
	switch {
	case leaseIsMissing(err):
		return lease.Record{Key: key}, nil
	case err != nil:
		return lease.Record{}, explain(fmt.Sprintf("reading %q", key), err)
	}
	return decode(object)
}

// List implements [lease.Store].
func (s *Store) List(ctx context.Context, prefix string) ([]lease.Record, error) {
	if s.leases == nil {
		return nil, errNoClient
	}
	list, err := s.leases.List(ctx, metav1.ListOptions{LabelSelector: labelsOf(prefix).String()})
	if err != nil {
		return nil, explain(fmt.Sprintf("listing %q", prefix), err)
	}
	var records []lease.Record
	for i := range list.Items {
		r, err := decode(&list.Items[i])
		if err != nil {
			return nil, err
		}
		if strings.HasPrefix(r.Key, prefix) {
			records = append(records, r)
		}
	}
	return records, nil
}

// Swap implements [lease.Store].
func (s *Store) Swap(ctx context.Context, r lease.Record) (version string, err error) {
	if s.leases == nil {
		return "", errNoClient
	}
	// client-go sends a request again if the server times out and asks for that. The first
	// may have been applied, and the second then conflicts with it. ErrConflict would
	// wrongly promise that nothing has changed, so the requests are counted.
	var requests atomic.Int32
	ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{GotConn: func(httptrace.GotConnInfo) { requests.Add(1) }})

	version, err = s.write(ctx, r)
	changed := leaseIsMissing(err) || fromAPIServer(err) && (apierrors.IsConflict(err) || apierrors.IsAlreadyExists(err))
	switch {
	case changed && requests.Load() > 1:
		err = fmt.Errorf("the request was repeated, and may have been applied the first time: %w", err)
	case changed:
		err = lease.ErrConflict
	}
	if err != nil {
		return "", explain(fmt.Sprintf("writing %q", r.Key), err)
	}
	return version, nil
}

func (s *Store) write(ctx context.Context, r lease.Record) (version string, err error) {
	object := encode(r)
	// Without both of these, the server would take a write as unconditional.
	conditional := object.UID != "" && object.ResourceVersion != ""
	switch {
	case r.Version == "" && r.Value == nil:
		return "", s.requireMissing(ctx, object.Name)
	case r.Version == "":
		object, err = s.leases.Create(ctx, object, metav1.CreateOptions{})
	case !conditional:
		return "", lease.ErrConflict
	case r.Value == nil:
		unchanged := &metav1.Preconditions{UID: &object.UID, ResourceVersion: &object.ResourceVersion}
		return "", s.leases.Delete(ctx, object.Name, metav1.DeleteOptions{Preconditions: unchanged})
	default:
		object, err = s.leases.Update(ctx, object, metav1.UpdateOptions{})
	}
	if err != nil {
		return "", err
	}
	return versionOf(object), nil
}

func (s *Store) requireMissing(ctx context.Context, name string) error {
	_, err := s.leases.Get(ctx, name, metav1.GetOptions{})
	switch {
	case leaseIsMissing(err):
		return nil
	case err == nil:
		return lease.ErrConflict
	}
	return err
}

// fromAPIServer tells the server's own word from a status that a proxy may have made up.
func fromAPIServer(err error) bool { return !apierrors.IsUnexpectedServerError(err) }

// leaseIsMissing says that the API server has no such Lease. That is not so for every
// 404, and a session that is wrongly taken to be missing loses what it holds.
func leaseIsMissing(err error) bool { return missingResource(err) == "leases" }

func missingResource(err error) string {
	status, ok := errors.AsType[*apierrors.StatusError](err)
	if !ok || !apierrors.IsNotFound(err) || !fromAPIServer(err) || status.ErrStatus.Details == nil {
		return ""
	}
	return status.ErrStatus.Details.Kind
}

// explain adds to an error what the Store was doing, and the remedy if there is a usual one.
func explain(doing string, err error) error {
	var remedy string
	switch {
	case missingResource(err) == "namespaces":
		remedy = ": create the namespace"
	case apierrors.IsNotFound(err) && !leaseIsMissing(err):
		remedy = ": the client needs a namespace, and the address of an API server"
	case apierrors.IsUnauthorized(err):
		remedy = ": the client's token is missing, wrong or has expired"
	// A quota or a namespace that is being deleted forbids a write too, and says so itself.
	case apierrors.IsForbidden(err) && strings.Contains(err.Error(), " cannot "):
		remedy = ": bind the account to a Role with get, list, create, update and delete on leases of coordination.k8s.io"
	}
	return fmt.Errorf("kube: %s: %w%s", doing, err, remedy)
}

package kube_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	v1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	coordinationv1 "k8s.io/client-go/kubernetes/typed/coordination/v1"
	"k8s.io/client-go/rest"

	"github.com/vigil-fd/vigil/lease"
	"github.com/vigil-fd/vigil/lease/kube"
	"github.com/vigil-fd/vigil/lease/leasetest"
)

func (ns namespace) swap(store lease.Store, key, version, value string) string {
	ns.Helper()
	next, err := store.Swap(ns.Context(), lease.Record{Key: key, Version: version, Value: []byte(value)})
	require.NoError(ns, err)
	return next
}

func (ns namespace) requireConflicts(store lease.Store, key, version string) {
	ns.Helper()
	for _, value := range [][]byte{[]byte("new"), nil} {
		_, err := store.Swap(ns.Context(), lease.Record{Key: key, Version: version, Value: value})
		require.ErrorIs(ns, err, lease.ErrConflict, "at version %q, with value %q", version, value)
	}
}

func (ns namespace) onlyLease() *v1.Lease {
	list, err := ns.leases().List(ns.Context(), metav1.ListOptions{})
	require.NoError(ns, err)
	require.Len(ns, list.Items, 1)
	return &list.Items[0]
}

func conforms(ns namespace) {
	leasetest.TestStore(ns.T, func(t *testing.T) lease.Store { return kube.NewStore(newNamespace(t, ns.server).leases()) })
}

// These are the objects that released code wrote, and what it must find.
func keepsItsFormat(ns namespace) {
	for _, golden := range []struct {
		key, value, name    string
		labels, annotations map[string]string
	}{
		{
			"name/Nightly Report", `{"é": 1}`, "vigil-name-nightly-report-03f49b6ec46f1f8c007c84d736941470",
			map[string]string{"app.kubernetes.io/managed-by": "vigil", "vigil/folder": "name"},
			map[string]string{"vigil/key": "name/Nightly Report", "vigil/value": `{"é": 1}`},
		},
		{
			"\xff", "\xfe", "vigil-a8100ae6aa1940d0b663bb31cd466142",
			map[string]string{"app.kubernetes.io/managed-by": "vigil"},
			map[string]string{"vigil/key-base64": "/w==", "vigil/value-base64": "/g=="},
		},
	} {
		ns := newNamespace(ns.T, ns.server)
		store := kube.NewStore(ns.leases())
		version := ns.swap(store, golden.key, "", golden.value)
		object := ns.onlyLease()
		golden.annotations["vigil/write"] = object.Annotations["vigil/write"]
		assert.Equal(ns, golden.name, object.Name)
		assert.Equal(ns, golden.labels, object.Labels)
		assert.Equal(ns, golden.annotations, object.Annotations)
		got, err := store.Get(ns.Context(), golden.key)
		require.NoError(ns, err)
		assert.Equal(ns, lease.Record{Key: golden.key, Version: version, Value: []byte(golden.value)}, got)
	}
}

func ignoresOtherLeases(ns namespace) {
	_, err := ns.leases().Create(ns.Context(), &v1.Lease{ObjectMeta: metav1.ObjectMeta{Name: "controller"}}, metav1.CreateOptions{})
	require.NoError(ns, err)
	all, err := kube.NewStore(ns.leases()).List(ns.Context(), "")
	require.NoError(ns, err)
	assert.Empty(ns, all)
}

func explainsDamage(ns namespace) {
	store := kube.NewStore(ns.leases())
	ns.swap(store, "k", "", "1")
	object := ns.onlyLease()
	delete(object.Annotations, "vigil/key")
	_, err := ns.leases().Update(ns.Context(), object, metav1.UpdateOptions{})
	require.NoError(ns, err)

	_, err = store.Get(ns.Context(), "k")
	assert.ErrorContains(ns, err, object.Name+" is damaged")
	_, err = store.List(ns.Context(), "")
	assert.ErrorContains(ns, err, object.Name+" is damaged")
}

func refusesPartialVersions(ns namespace) {
	store := kube.NewStore(ns.leases())
	uid, resourceVersion, _ := strings.Cut(ns.swap(store, "k", "", "1"), "/")
	for _, version := range []string{uid, "/", "/" + resourceVersion} {
		ns.requireConflicts(store, "k", version)
	}
}

// storeWith returns the store of a user who has only these verbs. It waits until the server
// has taken note of that, for which the user may also watch.
func (ns namespace) storeWith(verbs []string) *kube.Store {
	user, rbac := strings.Join(verbs, "-"), "/apis/rbac.authorization.k8s.io/v1/namespaces/"+ns.name
	ns.create(rbac+"/roles", fmt.Sprintf("metadata: {name: %s}\nrules: [{apiGroups: [coordination.k8s.io], resources: [leases], verbs: [watch, %s]}]",
		user, strings.Join(verbs, ", ")))
	ns.create(rbac+"/rolebindings", fmt.Sprintf("metadata: {name: %s}\nroleRef: {kind: Role, name: %[1]s}\nsubjects: [{kind: User, name: %[1]s}]", user))
	leases := ns.leases(func(c *rest.Config) { c.Impersonate.UserName = user })
	require.EventuallyWithT(ns, func(t *assert.CollectT) {
		watch, err := leases.Watch(ns.Context(), metav1.ListOptions{})
		require.NoError(t, err)
		watch.Stop()
	}, patience, poll)
	return kube.NewStore(leases)
}

// useEveryCall returns the first error.
func useEveryCall(t *testing.T, store lease.Store, key string) (err error) {
	if _, err := store.Get(t.Context(), key); err != nil {
		return err
	}
	if _, err := store.List(t.Context(), ""); err != nil {
		return err
	}
	var version string
	for _, value := range [][]byte{[]byte("created"), []byte("updated"), nil} {
		if version, err = store.Swap(t.Context(), lease.Record{Key: key, Version: version, Value: value}); err != nil {
			return err
		}
	}
	return nil
}

func needsFiveVerbs(ns namespace) {
	verbs := []string{"get", "list", "create", "update", "delete"}
	require.NoError(ns, useEveryCall(ns.T, ns.storeWith(verbs), "all"))
	for i, verb := range verbs {
		err := useEveryCall(ns.T, ns.storeWith(slices.Delete(slices.Clone(verbs), i, i+1)), verb)
		assert.ErrorContains(ns, err, "cannot "+verb)
		assert.ErrorContains(ns, err, "bind the account to a Role")
		assert.NotErrorIs(ns, err, lease.ErrConflict)
	}
}

func explainsBadAccess(ns namespace) {
	stranger := ns.leases(func(c *rest.Config) { c.BearerToken = "wrong" })
	assert.ErrorContains(ns, useEveryCall(ns.T, kube.NewStore(stranger), "k"), "token is missing, wrong or has expired")
	err := useEveryCall(ns.T, kube.NewStore(ns.client().Leases("nowhere")), "k")
	assert.ErrorContains(ns, err, "create the namespace")
	assert.NotErrorIs(ns, err, lease.ErrConflict)
	assert.ErrorContains(ns, useEveryCall(ns.T, kube.NewStore(ns.client().Leases("")), "k"), "namespace")
}

// survivesRestore restores as backup tools do: by creating the objects again.
func survivesRestore(ns namespace) {
	store := kube.NewStore(ns.leases())
	saved := ns.swap(store, "k", "", "1")
	backup := ns.onlyLease()
	lost := ns.swap(store, "k", saved, "2")

	require.NoError(ns, ns.leases().DeleteCollection(ns.Context(), metav1.DeleteOptions{}, metav1.ListOptions{}))
	ns.requireConflicts(store, "k", lost)

	backup.ResourceVersion = ""
	_, err := ns.leases().Create(ns.Context(), backup, metav1.CreateOptions{})
	require.NoError(ns, err)
	ns.requireConflicts(store, "k", saved)
	ns.requireConflicts(store, "k", lost)
	restored, err := store.Get(ns.Context(), "k")
	require.NoError(ns, err)
	assert.Equal(ns, "1", string(restored.Value))
	ns.swap(store, "k", restored.Version, "3")
}

// timesOutOnce passes requests on, but turns the first answer into the server's own kind of timeout.
type timesOutOnce struct {
	http.RoundTripper
	done bool
}

func (o *timesOutOnce) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := o.RoundTripper.RoundTrip(request)
	if err == nil && !o.done {
		o.done, response.StatusCode = true, http.StatusGatewayTimeout
		response.Header.Set("Retry-After", "0")
	}
	return response, err
}

func doubtsRepeatedWrites(ns namespace) {
	store := kube.NewStore(ns.leases(func(c *rest.Config) {
		c.Wrap(func(next http.RoundTripper) http.RoundTripper { return &timesOutOnce{RoundTripper: next} })
	}))
	_, err := store.Swap(ns.Context(), lease.Record{Key: "k", Value: []byte("1")})
	require.ErrorContains(ns, err, "may have been applied")
	assert.NotErrorIs(ns, err, lease.ErrConflict)
	assert.Equal(ns, "1", ns.onlyLease().Annotations["vigil/value"])
}

func TestAProxysStatusIsNotTakenForTheServers(t *testing.T) {
	for _, status := range []int{http.StatusNotFound, http.StatusConflict} {
		proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no backend", status) }))
		defer proxy.Close()
		store := kube.NewStore(coordinationv1.NewForConfigOrDie(&rest.Config{Host: proxy.URL}).Leases("default"))
		_, err := store.Get(t.Context(), "k")
		require.Error(t, err)
		_, err = store.Swap(t.Context(), lease.Record{Key: "k", Version: "uid/1", Value: []byte("1")})
		require.Error(t, err)
		assert.NotErrorIs(t, err, lease.ErrConflict)
	}
}

func TestAStoreWithoutAClientSaysSo(t *testing.T) {
	store := kube.NewStore(nil)
	_, getErr := store.Get(t.Context(), "k")
	_, listErr := store.List(t.Context(), "")
	_, swapErr := store.Swap(t.Context(), lease.Record{Key: "k"})
	for _, err := range []error{getErr, listErr, swapErr} {
		assert.ErrorContains(t, err, "no client")
	}
}

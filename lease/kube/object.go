package kube

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"regexp"
	"strings"
	"unicode/utf8"

	v1 "k8s.io/api/coordination/v1"
	metav1 "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/types"

	"github.com/vigil-fd/vigil/lease"
)

// A record is a Lease with an empty spec, and these labels and annotations.
const (
	managedByLabel = "app.kubernetes.io/managed-by"
	// folderLabel holds what stands before the key's first slash, so that the server
	// can leave the other folders out of a list.
	folderLabel = "vigil/folder"

	keyAnnotation   = "vigil/key"
	valueAnnotation = "vigil/value"
	// binarySuffix ends the name of either annotation if its bytes are not UTF-8, and so are in base64.
	binarySuffix = "-base64"
	// writeAnnotation is random. Without it, an update to an equal value would keep its version.
	writeAnnotation = "vigil/write"
)

var (
	notInName = regexp.MustCompile(`[^a-z0-9]+`)
	folder    = regexp.MustCompile(`^([a-z]{1,63})/`)
)

// objectName maps any key to a DNS name. The first part is for people, and the hash tells keys apart.
func objectName(key string) string {
	const readable, hashed = 40, 16 // bytes
	words := "vigil-" + notInName.ReplaceAllString(strings.ToLower(key), "-")
	sum := sha256.Sum256([]byte(key))
	return fmt.Sprintf("%s-%x", strings.TrimRight(words[:min(len(words), readable)], "-"), sum[:hashed])
}

// labelsOf returns labels that the Lease of every key with this prefix has.
func labelsOf(prefix string) labels.Set {
	set := labels.Set{managedByLabel: "vigil"}
	if match := folder.FindStringSubmatch(prefix); match != nil {
		set[folderLabel] = match[1]
	}
	return set
}

// versionOf includes the UID, because an update that names only a resourceVersion creates
// a Lease again if it has been deleted.
func versionOf(object *v1.Lease) string { return string(object.UID) + "/" + object.ResourceVersion }

func encode(r lease.Record) *v1.Lease {
	annotations := map[string]string{writeAnnotation: rand.Text()}
	for name, raw := range map[string][]byte{keyAnnotation: []byte(r.Key), valueAnnotation: r.Value} {
		if utf8.Valid(raw) {
			annotations[name] = string(raw)
		} else {
			annotations[name+binarySuffix] = base64.StdEncoding.EncodeToString(raw)
		}
	}
	uid, resourceVersion, _ := strings.Cut(r.Version, "/")
	return &v1.Lease{ObjectMeta: metav1.ObjectMeta{
		Name: objectName(r.Key), Labels: labelsOf(r.Key), Annotations: annotations,
		UID: types.UID(uid), ResourceVersion: resourceVersion,
	}}
}

// decode fails if the key is damaged. A damaged value is the Manager's to judge.
func decode(object *v1.Lease) (lease.Record, error) {
	key := string(annotation(object, keyAnnotation))
	if objectName(key) != object.Name {
		return lease.Record{}, fmt.Errorf("kube: the Lease %s is damaged: its annotation %s does not match its name; mend it, or delete the Lease", object.Name, keyAnnotation)
	}
	return lease.Record{Key: key, Version: versionOf(object), Value: annotation(object, valueAnnotation)}, nil
}

func annotation(object *v1.Lease, name string) []byte {
	if raw, err := base64.StdEncoding.DecodeString(object.Annotations[name+binarySuffix]); err == nil && len(raw) > 0 {
		return raw
	}
	return []byte(object.Annotations[name])
}

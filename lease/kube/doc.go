// Package kube connects vigil to Kubernetes' Lease objects, in two ways.
//
// [NewStore] keeps the records of package lease in them, so that a Deployment gets
// exclusive jobs and shards with no server of its own.
//
// [Lock] is for a program that keeps client-go's or controller-runtime's leader election.
// That election waits out the whole lease after its leader is killed, since it cannot
// know. With Lock it takes over at its next attempt after the detector has proven the exit.
package kube

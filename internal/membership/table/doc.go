// Package table is the routing state of ttl and addpath: a node's own table of the
// members that it reaches, and a copy of each neighbour's table.
//
// An entry is a member's [Record] and a value, whose type V belongs to the detector:
// a hop count in ttl, and a list of links in addpath. The detector's [Rule] computes
// the node's own table from the copies, and its [Codec] puts values on the wire.
//
// Tables cross a link as batches of changes. [Neighbour.AppendChanges] writes what a
// neighbour has not been told yet, and [Neighbour.Apply] reads the batch into the copy
// at the other end. The link delivers batches whole, once and in order, so a copy is
// always some past state of its original.
//
// A [Report] travels in the same batches. It says that an instance has stopped, and overrules
// the tables that still list it.
package table

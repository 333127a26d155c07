// Package lease runs exclusive jobs and shards on a store that you already have.
package lease

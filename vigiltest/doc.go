// Package vigiltest runs detectors, and your code on top of them, on a simulated
// network in virtual time. One seed gives one history.
package vigiltest

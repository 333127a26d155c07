// Package engine runs a detector's state machine. It owns everything that the
// machine must not have: the one lock, the one timer, the transport and the
// application's callbacks.
//
// # Steps
//
// A [Node] drives its [Machine] in steps. A step starts when a packet arrives,
// when the timer fires, when a health check changes, or when the application
// calls [Node.Do]. Each step:
//
//  1. takes the lock and reads the clock, and tells the machine if this node was paused;
//  2. makes one call of the machine, which writes packets and verdicts to its [Port];
//  3. publishes the verdicts as a new View, and then queues their events;
//  4. sets the timer to the machine's next deadline;
//  5. releases the lock, and only then sends the packets.
//
// # The application's code
//
// Subscribers and log handlers never run under the lock. Each has a bounded
// queue in a [Feed], which is drained by a timer of the configured Clock. With the
// system's clock that is a goroutine, and in a simulation it is one more event,
// so that one seed gives one history.
package engine

package main

import "encoding/json"

// command is an entry of the log. Gets go through the log too, which makes them linearizable.
type command struct {
	Request uint64
	Key     string
	Value   *string // nil for a get
}

// store is the replicated state machine.
type store map[string]string

// apply runs an encoded command, and returns its request and the key's value afterwards.
func (s store) apply(data []byte) (request uint64, value string, err error) {
	var cmd command
	if err := json.Unmarshal(data, &cmd); err != nil {
		return 0, "", err
	}
	if cmd.Value != nil {
		s[cmd.Key] = *cmd.Value
	}
	return cmd.Request, s[cmd.Key], nil
}

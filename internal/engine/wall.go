package engine

import "time"

// Wall returns the Clock's reading at the start of this step. It may jump, so a machine sets no timer by it.
func (p *Port) Wall() time.Time { return p.watch.wall }

// Package tagtext separates the tags in a cluster member's metadata from what the election adds.
package tagtext

// Of returns the part of meta that holds the tags: all before the first semicolon that no
// backslash escapes. What follows, such as ";p9" for a priority, means nothing to an operator.
func Of(meta string) string {
	for i := 0; i < len(meta); i++ {
		switch meta[i] {
		case '\\':
			i++
		case ';':
			return meta[:i]
		}
	}
	return meta
}

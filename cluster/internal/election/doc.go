// Package election chooses a leader among members that come and go. It runs over the links of
// the membership, and sends nothing while they are quiet.
//
// It is Raft, reduced to a log of one entry and spread by gossip. That entry is a decree: the
// leader, and the set of voters. Voters are instances, not IDs, so one that restarts is a new
// voter, and nothing has to be stored.
//
//   - A node campaigns when the membership says that the leader is gone and that it is the best
//     successor. It wins a term with the votes of a majority. A voter votes only if it too finds
//     the leader gone, and only if the candidate has the newest decree that it has itself.
//   - The winner issues decrees, and the voters acknowledge each. A decree is committed when a
//     majority has, and the leader issues the next only after that.
//   - The leader keeps the voters equal to the trusted members by joint consensus: one decree
//     needs majorities of both the old set and the new, and the next has only the new. So a
//     minority can never vote the majority out, however long a split lasts.
//   - Votes and acknowledgements are bitmaps over the voters, which nodes merge as they pass them on.
//
// Raft's leader proves its majority with every heartbeat. Here it does so on demand. A node whose
// link has been silent for Timeout raises a doubt, whatever that link has learnt to wait for. The
// leader must then commit a fresh decree within its lease, or stop. A leader that is cut off from
// the majority has such a link at the edge of its side, which bounds the overlap with its successor.
//
// A chain of decrees is a lineage. A seed founds one when it hears of none, and so does any node
// when the old one can never have a majority again. When lineages meet, all nodes follow the best.
package election

// Package fs is a POSIX file tree over an ordered map and a store of elements.
// Every commit holds whole operations only, and a write that returned has the
// room that it needs.
//
// Names and attributes change in the map at once. File contents do not: extents
// change only while a commit is placed, and until then a file is three layers,
// of which the first that covers an element wins:
//
//	open     writes, holes and reservations since the last Freeze
//	frozen   those of the commit under way, until Done
//	extents  in the map
//
// A commit overwrites and frees only elements that a layer hides, and a layer
// changes only while the file has no reader. So a commit never needs a file's
// readers to finish, though the Store may make it wait for those of a group
// while it publishes. The locks, in the order in which they are taken:
//
//	file.io         a file's contents; held across Store.Read, never taken by a commit
//	file.extentsMu  a file's extents; held while they are fetched, and with none of the next two
//	FS.mu           names, inodes and counters; makes Freeze a cut between operations
//	file.mu         a file's layers
//
// The last two are never held while a request waits for the index or a member,
// so one that can be served from memory does not wait for those either.
//
// Inodes are named by number. Lookup, Ref, Create and Link give the caller a
// reference, which it returns with Forget. An inode that has lost its last name
// lives until its last reference has gone.
//
// Permissions are the caller's to check. Errors are a syscall.Errno, or else
// wrap EIO and the cause. The package starts no goroutine, and given the same
// calls and the same clock it makes the same commits.
package fs

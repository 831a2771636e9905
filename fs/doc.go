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
// changes only while the file has no reader. So commits and readers never wait
// for each other's I/O. The locks, in the order in which they are taken:
//
//	file.io  a file's contents; held across Store.Read, never taken by a commit
//	FS.mu    names, inodes and counters; makes Freeze a cut between operations
//	file.mu  a file's layers and extents; never held across a call to the Store
//
// Inodes are named by number. Lookup, Ref, Create and Link give the caller a
// reference, which it returns with Forget. An inode that has lost its last name
// lives until its last reference has gone.
//
// Permissions are the caller's to check. Errors are a syscall.Errno, or else
// wrap EIO and the cause. The package starts no goroutine, and given the same
// calls and the same clock it makes the same commits.
package fs

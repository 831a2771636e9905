package fs

import "ecfs/internal/base/format"

// Store keeps the elements of files. It is safe for concurrent use.
type Store interface {
	// Read fills dst, of span.Count elements, with verified bytes. A caller who
	// is streaming names the stream, which is the extent that the span lies in, and
	// others an empty one. An error that is format.ErrLost means damage beyond
	// repair; any other, that the pool cannot serve just now.
	Read(span format.Span, dst []byte, stream format.Span) error
	// Pick is Read for a caller who keeps what it gets, and will not read on.
	Pick(span format.Span, dst []byte) error
	// Borrow is Read without the copy, for a stream whose next bytes are in memory; else it gives
	// nil. The parts must not be changed, and are valid until giveBack, whatever is committed.
	Borrow(span, stream format.Span) (parts [][]byte, giveBack func())
	// Browse says that a small file is about to be read, from this span on. It is only a hint.
	Browse(span format.Span)
	// Reserve promises room for n new elements, or reports that there is none.
	Reserve(n format.Elements) bool
	// Hold is Reserve for a promise made before this mount. It cannot fail.
	Hold(n format.Elements)
	// Unreserve gives back room that was promised and will not be used.
	Unreserve(n format.Elements)
	// HasRoomForMetadata is false once the members are about to lack the room
	// to merge the metadata, which is how its room comes back.
	HasRoomForMetadata() bool
	// Tight is whether a commit has no room to overshoot its limits by a request of n elements.
	Tight(n format.Elements) bool
	// FillUnit is the elements of the stripes in which reserved room is filled in order, or 0 if it is not.
	FillUnit() format.Elements
	// Space is what df shows. It does no I/O.
	Space() (total, free format.Elements)
	// Limits bounds one commit: all its elements, those of them that overwrite
	// stored ones, and its bytes of metadata. One request may overshoot.
	Limits() (elements, overwrites format.Elements, metadata int64)
}

// Placer gives the elements of one commit their places. Every page is one
// element, aligned to 4 KiB in memory, and stays the caller's, who must leave
// it unchanged until the commit is done. Nothing placed can be read before then.
// An error ends the mount.
type Placer interface {
	// Commit is the number of this commit, the birth of its extents.
	Commit() format.Commit
	// Overwrite is offered, in one call, all runs of pages that replace stored
	// elements; pages[i] replaces old[i], which is a part of an extent, with its
	// birth. It updates some in place and declines the others, for which it has
	// reserved room: the caller frees those and appends their pages.
	Overwrite(old []format.Extent, pages [][][]byte) (declined []bool, err error)
	// Append is called once, after Overwrite, with all pages that need a new
	// place, and uses up their reservations. The spans cover the pages in order.
	// The arrivals, which are hints, describe them in order.
	Append(pages [][]byte, arrivals ...format.Arrival) ([]format.Span, error)
	// Free lets go of a stored extent, or a part of one. It reads no element.
	Free(old format.Extent) error
}

// Committer makes commits, by calling FS.Freeze. Its methods must be called
// with no lock of the FS held, as they may run the commit on the caller's
// goroutine. They fail at once while the pool is suspended.
type Committer interface {
	// Commit returns once everything changed so far is durable.
	Commit() error
	// Drain returns once a commit has taken over everything changed so far.
	Drain() error
	// Reclaim is Commit, and also waits until freed space can be reserved again.
	Reclaim() error
	// Merge returns once the store has room for metadata, or no merge would give
	// it more. It reports whether changes that only replace metadata may go on.
	Merge() (mayReplace bool, err error)
	// Require returns once the pool has a feature.
	Require(feature format.Feature) error
	// Changed notes that there is something to commit. It is cheap, never
	// blocks, and may be called under any lock.
	Changed()
}

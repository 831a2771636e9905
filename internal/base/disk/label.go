package disk

import (
	"crypto/sha256"
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"
)

// labelLimit bounds how much of a label is compared.
const labelLimit = 1 << 20

var labelNames = [...]string{LabelName, LabelCopyName}

// A fingerprint stands for a label's contents. It is zero if there are none.
type fingerprint [sha256.Size]byte

type labels [len(labelNames)]fingerprint

func isLabel(name string) bool { return name == LabelName || name == LabelCopyName }

// readLabels gives what it could read of both copies, and why it could not read more.
func readLabels(dir int) (found labels, err error) {
	for i, name := range labelNames {
		var unread error
		if found[i], unread = readLabel(dir, name); unread != nil {
			err = unread
		}
	}
	return found, err
}

func readLabel(dir int, name string) (fingerprint, error) {
	fd, info, err := openRegular(dir, name, unix.O_RDONLY)
	if errors.Is(err, fs.ErrNotExist) {
		return fingerprint{}, nil
	} else if err != nil {
		return fingerprint{}, err
	}
	defer closeFD(fd)
	if info.Size == 0 {
		return fingerprint{}, nil
	}
	contents := make([]byte, min(info.Size, labelLimit))
	c := call{request: request{buffers: [][]byte{contents}}}
	if err := c.transfer(unix.SYS_PREADV, fd, noFD); err != nil {
		return fingerprint{}, err
	}
	return sha256.Sum256(contents), nil
}

func (d *osDisk) knownLabels() labels {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.labels
}

// checkLabels decides whether a reopened directory is still the member. One
// copy is enough, or rot in the other would cost the whole member.
func (d *osDisk) checkLabels(dir int) error {
	known := d.knownLabels()
	found, err := readLabels(dir)
	for i := range known {
		if known[i] != (fingerprint{}) && known[i] == found[i] {
			return nil
		}
	}
	switch {
	case known == found:
		return nil
	case err != nil:
		return err
	}
	return ErrGone
}

// noteLabels follows a call that named a label. Only this Disk's own changes
// and the first sight of a label are taken in, never someone else's changes.
func (d *osDisk) noteLabels(c *call) {
	known := d.knownLabels()
	switch {
	case known == labels{}:
		known, _ = readLabels(c.root.fd)
	case c.changed:
		for i, name := range labelNames {
			if name == c.name {
				known[i], _ = readLabel(c.root.fd, name) // an unreadable copy vouches for nothing
			}
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	d.labels = known
}

// mayCreate refuses to refill a member that someone has emptied.
func (d *osDisk) mayCreate(r *root) error {
	if d.knownLabels() == (labels{}) {
		return nil
	}
	labelled, err := hasLabel(r.fd, ".")
	if err == nil && !labelled {
		return ErrGone
	}
	return err
}

func hasLabel(at int, dir string) (bool, error) {
	var failed error
	for _, name := range labelNames {
		var info unix.Stat_t
		err := retry(func() error { return unix.Fstatat(at, dir+"/"+name, &info, unix.AT_SYMLINK_NOFOLLOW) })
		if err == nil {
			return true, nil
		} else if !errors.Is(err, fs.ErrNotExist) {
			failed = err
		}
	}
	return false, failed
}

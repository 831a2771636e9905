package members

import (
	"errors"
	"fmt"
	"slices"

	"ecfs/internal/base/disk"
	"ecfs/internal/base/format"
)

var labelNames = [2]string{disk.LabelName, disk.LabelCopyName}

// labels is what the two label files of a directory say.
type labels struct {
	format.Label
	good [2]bool // which files say just that
}

func readLabel(d disk.Disk, name string) (format.Label, error) {
	size, err := d.Size(name)
	if err != nil {
		return format.Label{}, err
	}
	b := make([]byte, min(size, format.MaxLabelSize))
	if err := d.Read(name, 0, [][]byte{b}, disk.Direct); err != nil {
		return format.Label{}, err
	}
	return format.DecodeLabel(b)
}

func readLabels(d disk.Disk) (labels, error) {
	var found labels
	var failure error
	for i, name := range labelNames {
		label, err := readLabel(d, name)
		switch {
		case errors.Is(err, format.ErrFuture):
			return labels{}, err
		case err != nil:
			failure = err
		case !found.good[0]:
			found.Label, found.good[i] = label, true
		default:
			found.good[i] = label.Member == found.Member && slices.Equal(label.Paths, found.Paths)
		}
	}
	if found.good == [2]bool{} {
		return labels{}, fmt.Errorf("its label cannot be read: %w", failure)
	}
	return found, nil
}

// writeLabels changes one file at a time, and the bad one first, so that a
// power cut always leaves a good one.
func writeLabels(d disk.Disk, old labels, label format.Label) (labels, error) {
	names := labelNames
	if old.good[0] {
		slices.Reverse(names[:])
	}
	// A killed process may have left that good one unsynced.
	if old.good != [2]bool{} {
		if err := d.Sync(names[1]); err != nil {
			return old, err
		}
	}
	for _, name := range names {
		if err := d.Write(name, 0, [][]byte{label.Encode()}, disk.Cached); err != nil {
			return old, err
		}
		if err := d.Sync(name); err != nil {
			return old, err
		}
	}
	return labels{label, [2]bool{true, true}}, nil
}

// knownPaths is what labels should say of the members' places.
func (s *Set) knownPaths() []format.KnownPath {
	var paths []format.KnownPath
	for _, m := range s.All() {
		if v := m.View(); v.Role != format.Retired && !v.Astray {
			paths = append(paths, format.KnownPath{Member: m.ID, Path: v.Path})
		}
	}
	return paths
}

// UpdateLabels rewrites the labels that are damaged or name the wrong paths.
// With reread it first reads them again. The caller holds the commit lock.
func (s *Set) UpdateLabels(now format.Commit, reread bool) {
	paths := s.knownPaths()
	all := s.With(func(v View) bool { return v.Attached && (v.Standing == In || v.Role == format.Spare) })
	s.Parallel(len(all), func(i int) {
		all[i].try(func(m *Member) (err error) {
			l := m.link.Load()
			if reread {
				m.Settle(labelNames[:]...)
				if l.labels, _ = readLabels(m.Disk()); l.labels.good != [2]bool{true, true} {
					m.ChecksumErrors.Add(1)
				}
			}
			if l.labels.good != [2]bool{true, true} || !slices.Equal(l.labels.Paths, paths) {
				label := format.Label{Version: format.Version, Pool: s.Pool, Member: m.ID, Serial: now, Paths: paths}
				l.labels, err = writeLabels(m.Disk(), l.labels, label)
			}
			return err
		})
	})
}

// LabelsDamaged is whether one of the member's two labels was bad when it was attached.
func (m *Member) LabelsDamaged() bool { return m.link.Load().labels.good != [2]bool{true, true} }

// open locks and opens a directory, whatever it holds.
func (c *Config) open(path string, at disk.Place) (*link, error) {
	lock, err := c.Host.Lock(at.Identity)
	if err != nil {
		return nil, err
	}
	d, err := c.Host.Open(path, at.Identity, c.ReadOnly)
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return &link{Disk: d, lock: lock, path: path, identity: at.Identity}, nil
}

// openMember is open for a directory that must have a label.
func (c *Config) openMember(path string, at disk.Place) (*link, error) {
	l, err := c.open(path, at)
	if err != nil {
		return nil, err
	}
	if l.labels, err = readLabels(l); err != nil {
		l.close()
		return nil, err
	}
	return l, nil
}

package demo

import (
	"bytes"
	"cmp"
	"errors"
	"hash/maphash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const elementBytes = 4 << 10

// Element is one that an overwrite changed.
type Element struct {
	// File is the column file, from its member's name on.
	File  string `json:"file"`
	Index int64  `json:"index"`
	// Holds is data if the element has the very bytes that were written, else parity.
	Holds string `json:"holds"`
}

type place struct {
	file  string
	index int64
}

// elements has a hash of every element that is not zeros.
type elements map[place]uint64

var seed = maphash.MakeSeed()

func readElements(members []string) (elements, error) {
	found := elements{}
	for _, member := range members {
		if err := filepath.WalkDir(filepath.Join(member, "columns"), func(path string, _ fs.DirEntry, err error) error {
			if err != nil || filepath.Ext(path) != ".col" {
				return err
			}
			return found.addColumn(path)
		}); err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (e elements) addColumn(path string) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer file.Close()
	element, zeros := make([]byte, elementBytes), make([]byte, elementBytes)
	for index := int64(0); ; index++ {
		_, err := io.ReadFull(file, element)
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if !bytes.Equal(element, zeros) {
			e[place{path, index}] = maphash.Bytes(seed, element)
		}
	}
}

// changedElements lists those that differ, data first, with paths relative to home.
func changedElements(before, after elements, written []byte, home string) []Element {
	var changed []Element
	for at, hash := range after {
		if before[at] == hash {
			continue
		}
		holds := "parity"
		if hash == maphash.Bytes(seed, written) {
			holds = "data"
		}
		changed = append(changed, Element{strings.TrimPrefix(at.file, home+"/"), at.index, holds})
	}
	slices.SortFunc(changed, func(a, b Element) int {
		return cmp.Or(cmp.Compare(a.Holds, b.Holds), cmp.Compare(a.File, b.File), cmp.Compare(a.Index, b.Index))
	})
	return changed
}

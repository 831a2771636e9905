package daemon

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"ecfs/fs/fuse"
	"ecfs/internal/app/show"
)

// othersOptions are meant for mount(8) or systemd, or ask for what ecfs does anyway.
var othersOptions = strings.Fields(`defaults auto noauto nofail _netdev user nouser users owner noowner group nogroup
	comment silent loud subtype default_permissions`)

// SetOptions applies a list as fstab has it: words and name=value pairs
// between commas. A value with commas goes in double quotes. If sloppy, words
// that are unknown are passed over, as mount -s asks.
func (c *Config) SetOptions(list string, sloppy bool) error {
	words, err := splitOptions(list)
	if err != nil {
		return err
	}
	for _, word := range words {
		name, value, hasValue := strings.Cut(word, "=")
		setting, known := findSetting(strings.ReplaceAll(name, "_", "-"))
		switch {
		case known && setting.Switch && !hasValue:
			err = c.Set(setting.Name, "true")
		case known:
			err = c.Set(setting.Name, unquote(value))
		case word == "ro":
			err = c.Set("read-only", "true")
		case word == "rw":
			// mount(8) adds it to every list that lacks ro, so it must not undo read-only.
		case word == "remount":
			err = errors.New("a mounted pool's options cannot be changed; unmount it, and mount it again")
		case slices.Contains(fuse.KnownFlags(), word):
			c.kernelFlags = append(c.kernelFlags, word)
		case word == "", sloppy, slices.Contains(othersOptions, name), strings.HasPrefix(strings.ToLower(name), "x-"):
		default:
			names := slices.Concat(fuse.KnownFlags(), othersOptions)
			for _, s := range Settings {
				names = append(names, s.Name)
			}
			err = fmt.Errorf("unknown mount option %q%s", word, show.DidYouMean(name, names))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func splitOptions(list string) ([]string, error) {
	var words []string
	start, quoted := 0, false
	for i := range len(list) {
		switch {
		case list[i] == '"':
			quoted = !quoted
		case list[i] == ',' && !quoted:
			words, start = append(words, list[start:i]), i+1
		}
	}
	if quoted {
		return nil, fmt.Errorf("a double quote is not closed in the mount option %s", list[start:])
	}
	return append(words, list[start:]), nil
}

func unquote(value string) string {
	if len(value) >= 2 && value[0] == '"' && strings.IndexByte(value[1:], '"') == len(value)-2 {
		return value[1 : len(value)-1]
	}
	return value
}

package main

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"ecfs/internal/app/control"
	"ecfs/internal/app/daemon"
	"ecfs/internal/app/show"
	"ecfs/internal/base/settings"
	"ecfs/internal/pool/engine"
	"ecfs/internal/pool/report"
)

// settingsHelp explains each setting in a paragraph.
func settingsHelp() (text string) {
	for _, s := range settings.All {
		_, placeholder, _ := strings.Cut(s.Usage, "`")
		placeholder, _, _ = strings.Cut(placeholder, "`")
		usage := strings.ReplaceAll(strings.TrimPrefix(s.Usage, "`"+placeholder+"`: "), "`", "")
		text += fmt.Sprintf("\n\n%s=%s: %s (default: %s)", s.Name, placeholder, usage, cmp.Or(s.Default, "none"))
	}
	return text
}

func unknownSetting(name string) error {
	return usagef("there is no setting %q%s", name, cmp.Or(show.DidYouMean(name, settings.Names()), `; "ecfs help set" lists them`))
}

// readAssignments tells them from the paths before them. A path with "=" in its name needs a slash before that.
func readAssignments(args []string) (paths []string, texts settings.Texts, err error) {
	first := 1 + slices.IndexFunc(args[1:], func(arg string) bool {
		name, _, found := strings.Cut(arg, "=")
		return found && !strings.Contains(name, "/")
	})
	if first == 0 {
		return nil, nil, usagef("say what to set, as NAME=VALUE with no space around the =")
	}
	texts = settings.Texts{}
	for _, arg := range args[first:] {
		name, value, found := strings.Cut(arg, "=")
		if !found || name == "" {
			return nil, nil, usagef("%q is not NAME=VALUE; put no space around the =, and quotes around a value that has one", arg)
		}
		if err := texts.Add(name, value); errors.Is(err, settings.ErrUnknown) {
			return nil, nil, unknownSetting(name)
		} else if err != nil {
			return nil, nil, usageError{err}
		}
	}
	return args[:first], texts, nil
}

func set(c *cli.Context) error {
	paths, texts, err := readAssignments(c.Args().Slice())
	if err != nil {
		return err
	}
	var now report.Settings
	client, err := reach(c, paths, daemon.Amend, func(pool *engine.Pool) error {
		err := pool.Set(texts)
		now = pool.DescribeSettings()
		return err
	})
	if client != nil {
		var reply control.Reply
		reply, err = client.Call(control.Request{Op: control.Set, Settings: texts})
		now = reply.Settings
	}
	if err != nil {
		return err
	}
	return answerSettings(c, now, slices.DeleteFunc(settings.Names(), func(name string) bool {
		_, given := texts[name]
		return !given
	}))
}

func get(c *cli.Context) error {
	paths, names := c.Args().Slice(), settings.Names()
	if _, err := control.Find(paths[0]); err == nil && len(paths) > 1 {
		names = nil
		for _, typed := range paths[1:] {
			s, ok := settings.Find(typed)
			if !ok {
				return unknownSetting(typed)
			}
			names = append(names, s.Name)
		}
		paths = paths[:1]
	}
	reply, _, err := ask(c, paths, control.Get, func(pool *engine.Pool) (control.Reply, error) {
		return control.Reply{Settings: pool.DescribeSettings()}, nil
	})
	if err != nil {
		return err
	}
	return answerSettings(c, reply.Settings, names)
}

func answerSettings(c *cli.Context, all report.Settings, names []string) error {
	maps.DeleteFunc(all.Values, func(name, _ string) bool { return !slices.Contains(names, name) })
	return answer(c, all.Values, show.ExitDone, func(s *show.Screen) { s.Settings(all, names) })
}

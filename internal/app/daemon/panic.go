package daemon

import (
	"fmt"
	"os"
	"runtime/debug"

	"ecfs/internal/app/show"
)

// Recover turns a panic into an error that says where its trace was saved. Defer it.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = bug(cause)
	}
}

// exitOnPanic ends the process with one line in place of a trace. To go on
// could commit half a change, while the last commit is sound. Defer it.
func exitOnPanic() {
	if cause := recover(); cause != nil {
		show.Error(os.Stderr, bug(cause))
		os.Exit(show.ExitFailed)
	}
}

func bug(cause any) error {
	err := fmt.Errorf("internal error, which is a bug in ecfs: %v", cause)
	file, createErr := os.CreateTemp("", "ecfs-crash-*.txt")
	if createErr != nil {
		return err
	}
	defer file.Close()
	fmt.Fprintf(file, "%v\n\n%s", cause, debug.Stack())
	return fmt.Errorf("%w; please report it, with the file %s", err, file.Name())
}

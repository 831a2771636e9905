package daemon

import (
	"fmt"
	"os"
	"runtime/debug"
)

// Recover turns a panic into an error that says where its trace was saved. Defer it.
func Recover(err *error) {
	if cause := recover(); cause != nil {
		*err = bug(cause)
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

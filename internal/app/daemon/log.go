package daemon

import (
	"fmt"
	"io"
	"log/slog"
	"os"
	"path/filepath"
	"runtime/debug"
	"sync"

	"golang.org/x/sys/unix"

	"ecfs/internal/app/show"
)

// maxLogBytes bounds the log, and the one older file that is kept beside it.
const maxLogBytes = 4 << 20

// openLog chooses where the log goes. A pool is worth more than its log, so
// only a file that the user named must be usable.
func (s *service) openLog() error {
	var to io.Writer = os.Stderr
	if s.background || s.config.log != "" {
		path, err := s.config.logPath()
		if err == nil {
			s.logFile, err = openLogFile(path, maxLogBytes)
		}
		switch {
		case err == nil:
			to = s.logFile
			_ = debug.SetCrashOutput(s.logFile.file, debug.CrashOptions{}) // the trace then goes to standard error alone
		case s.config.log != "":
			return fmt.Errorf("cannot keep a log: %w; choose another file with --log", err)
		default:
			to = io.Discard
			show.Warning(os.Stderr, fmt.Sprintf("this mount keeps no log: %v; choose a file with --log", err))
		}
	}
	s.log = slog.New(slog.NewTextHandler(to, nil))
	return nil
}

// logFile moves itself to PATH.1 when it is full.
type logFile struct {
	path  string
	limit int64

	mu       sync.Mutex
	file     *os.File
	isStderr bool
}

func openLogFile(path string, limit int64) (*logFile, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	l := &logFile{path: path, limit: limit}
	return l, l.reopen()
}

func (l *logFile) reopen() error {
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	if l.file != nil {
		l.file.Close()
	}
	l.file = file
	if l.isStderr {
		return unix.Dup3(int(file.Fd()), unix.Stderr, 0)
	}
	return nil
}

// takeStderr makes the log the process's standard error, for what the runtime
// and libraries write there.
func (l *logFile) takeStderr() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.isStderr = true
	_ = unix.Dup3(int(l.file.Fd()), unix.Stderr, 0) // it cannot fail on open descriptors
}

func (l *logFile) Write(line []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if info, err := l.file.Stat(); err == nil && info.Mode().IsRegular() && info.Size()+int64(len(line)) > l.limit {
		renameErr := os.Rename(l.path, l.path+".1")
		if renameErr != nil && !os.IsNotExist(renameErr) || l.reopen() != nil {
			_ = l.file.Truncate(0) // the bound matters more than old lines
		}
	}
	return l.file.Write(line)
}

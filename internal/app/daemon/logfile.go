package daemon

import (
	"os"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"
)

// logFile moves itself to PATH.1 when it is full. It has one writer.
type logFile struct {
	path  string
	limit int64

	mu       sync.Mutex // never held over a call that a disk could hold up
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
	defer l.file.Close() // the old one, if any
	l.mu.Lock()
	defer l.mu.Unlock()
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
	info, err := l.file.Stat()
	if err == nil && info.Mode().IsRegular() && info.Size()+int64(len(line)) > l.limit {
		err := os.Rename(l.path, l.path+".1")
		if err == nil || os.IsNotExist(err) {
			err = l.reopen()
		}
		// The trouble may pass, as a lack of descriptors does. In the end the bound matters more than old lines.
		if err != nil && info.Size() > 2*l.limit {
			_ = l.file.Truncate(0)
		}
	}
	return l.file.Write(line)
}

package show

import (
	"ecfs/internal/pool/report"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/mattn/go-runewidth"
)

const (
	barCells    = 16
	redrawAfter = 50 * time.Millisecond
	// Away from a terminal, lines come ever less often, as a scrub can take days.
	firstLineAfter = 2 * time.Second
	lastLineAfter  = 10 * time.Minute
)

// Meter follows some work: as a bar on a terminal, and as plain lines elsewhere.
type Meter struct {
	screen   *Screen
	drawn    bool
	lastLine time.Time
	gap      time.Duration
}

// Meter returns a meter that has shown nothing yet.
func (s *Screen) Meter() *Meter { return &Meter{screen: s, lastLine: time.Now(), gap: firstLineAfter} }

// Show brings the meter up to date. Work that is due but has not begun is nil.
func (m *Meter) Show(p *report.Progress) {
	s, line := m.screen, "waiting for the work to begin"
	if p != nil {
		line = fmt.Sprintf("%s %s%s", Text(p.Kind), s.bar(*p), progress(*p))
	}
	m.write(line)
}

func (m *Meter) write(line string) {
	switch s := m.screen; {
	case s.width > 0 && m.drawn && time.Since(m.lastLine) < redrawAfter:
	case s.width > 0:
		fmt.Fprintf(s.w, "\r%s\x1b[K", runewidth.Truncate(line, s.width-1, ""))
		m.drawn, m.lastLine = true, time.Now()
	case time.Since(m.lastLine) >= m.gap:
		fmt.Fprintln(s.w, line)
		m.lastLine, m.gap = time.Now(), min(2*m.gap, lastLineAfter)
	}
}

// Clear takes the bar off the terminal.
func (m *Meter) Clear() {
	if m.drawn {
		fmt.Fprint(m.screen.w, "\r\x1b[K")
	}
}

func fraction(p report.Progress) float64 {
	return min(max(float64(p.DoneBytes)/float64(max(p.TotalBytes, 1)), 0), 1)
}

// bar is empty away from a terminal.
func (s *Screen) bar(p report.Progress) string {
	if s.width == 0 {
		return ""
	}
	full := int(fraction(p) * barCells)
	return "[" + strings.Repeat("#", full) + strings.Repeat("-", barCells-full) + "] "
}

func percent(p report.Progress) string { return fmt.Sprintf("%d%%", int(100*fraction(p))) }

func progress(p report.Progress) string {
	text := percent(p) + " of " + report.Size(p.TotalBytes)
	if p.DoneBytes <= 0 || p.Seconds <= 0 {
		return text
	}
	rate := float64(p.DoneBytes) / p.Seconds
	left := min(float64(max(p.TotalBytes-p.DoneBytes, 0))/rate, 9999*time.Hour.Seconds())
	return fmt.Sprintf("%s, %s/s, %s left", text, report.Size(int64(rate)), seconds(math.Ceil(left)))
}

// Copied follows a copy.
func (m *Meter) Copied(files, bytes int64) {
	m.write("copied " + Count(files, "file", "files") + ", " + report.Size(bytes))
}

// Deleted follows a destroy.
func (m *Meter) Deleted(files, of int) {
	m.write(fmt.Sprintf("deleted %d of %s", files, Count(of, "file", "files")))
}

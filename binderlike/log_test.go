package binderlike_test

import (
	"log"
	"strings"
	"sync"
	"testing"
)

// A logbook collects log lines.
type logbook struct {
	mu   sync.Mutex
	text strings.Builder
}

func (l *logbook) Write(p []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.Write(p)
}

func (l *logbook) String() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.text.String()
}

// captureLog collects what goes to the default logger during a test.
func captureLog(t *testing.T) *logbook {
	book, before := new(logbook), log.Writer()
	log.SetOutput(book)
	t.Cleanup(func() { log.SetOutput(before) })
	return book
}

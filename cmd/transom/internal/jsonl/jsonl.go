// Package jsonl owns the reading of JSON Lines into rows for a bulk insert.
// It is the inverse of the jsonl format of package output.
package jsonl

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
	"github.com/transom/transom/internal/page"
	"github.com/transom/transom/internal/textfile"
)

// A Destination says what is known of the table. The zero value is usable.
type Destination struct {
	Columns   []string       // keys in another letter case take these spellings
	Generated []string       // columns that cannot be written; their values are dropped
	Progress  func(rows int) // called after each row is read
}

// An Input is the rows that were read, in order. They are held in memory, in about
// as many bytes as the input has.
type Input struct {
	runs  []*rowRun
	lines []int // of each row

	names   *names
	members []objectMember // of the line in hand
	values  []page.Value   // the same, by column of the last run
}

// Read reads all of r. An error names the first bad line.
func Read(r io.Reader, opts Destination) (*Input, error) {
	rows := &Input{names: newNames(opts.Columns, opts.Generated)}
	in := &splitter{r: textfile.NewReader(r)}
	lines := bufio.NewScanner(in)
	lines.Buffer(make([]byte, 64<<10), math.MaxInt)
	lines.Split(in.splitLines)
	for n := 1; lines.Scan(); n++ {
		// Files that were joined end to end keep a byte-order mark each.
		line := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\uFEFF")))
		if len(line) == 0 {
			continue
		}
		if err := rows.add(line); err != nil {
			return nil, errcode.Invalid.Errorf("line %d: %w", n, err)
		}
		rows.lines = append(rows.lines, n)
		if opts.Progress != nil {
			opts.Progress(rows.Len())
		}
	}
	if err := lines.Err(); err != nil {
		return nil, err
	}
	return rows, nil
}

// A splitter cuts its reader's text into lines. It never searches a byte twice,
// and does not pass off what came before a failed read as a last line.
type splitter struct {
	r        io.Reader
	failed   bool
	searched int
}

func (s *splitter) Read(p []byte) (int, error) {
	n, err := s.r.Read(p)
	s.failed = err != nil && !errors.Is(err, io.EOF)
	return n, err
}

func (s *splitter) splitLines(data []byte, atEOF bool) (advance int, line []byte, err error) {
	if i := bytes.IndexByte(data[s.searched:], '\n'); i >= 0 {
		i, s.searched = i+s.searched, 0
		return i + 1, data[:i], nil
	}
	if atEOF && len(data) > 0 && !s.failed {
		s.searched = 0
		return len(data), data, nil
	}
	s.searched = len(data)
	return 0, nil, nil
}

func (r *Input) add(line []byte) (err error) {
	if r.members, err = parseObject(line, r.members[:0]); err != nil {
		return err
	}
	if r.members, err = r.names.resolve(r.members); err != nil {
		return err
	}
	if !r.arrange() {
		r.runs = append(r.runs, newRowRun(r.members))
		r.arrange()
	}
	r.runs[len(r.runs)-1].add(r.values)
	return nil
}

// arrange puts the members in the order of the last run's columns, and
// reports whether they are just those columns.
func (r *Input) arrange() bool {
	if len(r.runs) == 0 {
		return false
	}
	columns := r.runs[len(r.runs)-1].columns
	if len(columns) != len(r.members) {
		return false
	}
	r.values = slices.Grow(r.values[:0], len(columns))[:len(columns)]
	for i, m := range r.members {
		if columns[i] != m.column {
			if i = slices.Index(columns, m.column); i < 0 {
				return false
			}
		}
		r.values[i] = m.value
	}
	return true
}

// Len returns the number of rows.
func (r *Input) Len() int { return len(r.lines) }

// Sources returns a source for each stretch of lines with the same keys. A key
// that a line lacks is thus left to its column's default, and is not NULL.
func (r *Input) Sources() []cursor.Source {
	sources := make([]cursor.Source, len(r.runs))
	for i, run := range r.runs {
		sources[i] = &source{*run}
	}
	return sources
}

// Locate takes the failure of a bulk insert of [Input.Sources]. If one line
// caused it, it gives an error that names the line, and otherwise nil.
func (r *Input) Locate(err error) error {
	if err == nil {
		return nil
	}
	var row int
	code := errcode.Of(err)
	if op, ok := errors.AsType[*content.OpError](err); ok {
		row, err = op.Index, op.Err
	} else {
		row = r.firstWithColumnIn(err.Error())
	}
	if row < 0 || row >= r.Len() {
		return nil
	}
	return code.Errorf("line %d: %w", r.lines[row], err)
}

// firstWithColumnIn finds the first row with a column that message complains
// of. A provider refuses a column before it looks at any row, so gives no index.
func (r *Input) firstWithColumnIn(message string) (row int) {
	for _, run := range r.runs {
		for _, name := range run.columns {
			if strings.Contains(message, "column "+strconv.Quote(name)) {
				return row
			}
		}
		row += run.rows
	}
	return -1
}

package main

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/mattn/go-runewidth"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"github.com/transom/transom/internal/testenv"
)

// onTerminal runs a command on a real terminal, and returns what that was sent.
func (sh shell) onTerminal(width int, args ...string) (screen string, status int) {
	t := sh.t
	control, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		testenv.Skip(t, "needs a pseudo-terminal: %v", err)
	}
	defer control.Close()
	fd := int(control.Fd())
	require.NoError(t, unix.IoctlSetPointerInt(fd, unix.TIOCSPTLCK, 0))
	require.NoError(t, unix.IoctlSetWinsize(fd, unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: uint16(width)}))
	number, err := unix.IoctlGetInt(fd, unix.TIOCGPTN)
	require.NoError(t, err)
	terminal, err := os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)

	cmd := sh.command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = terminal, terminal, terminal
	err = cmd.Start()
	terminal.Close()
	require.NoError(t, err)
	sent, err := io.ReadAll(control)
	require.ErrorIs(t, err, unix.EIO, "this is how a terminal's output ends")
	return strings.ReplaceAll(string(sent), "\r\n", "\n"), statusOf(t, cmd.Wait())
}

func TestTerminal_Table(t *testing.T) {
	sh, _ := notesShell(t, `UPDATE notes SET title = '牛乳', body = char(27) || '[2J' || hex(zeroblob(50)) WHERE _id = 1;`)
	screen, status := sh.onTerminal(48, "query", notesURI)
	assert.Zero(t, status)
	assert.Equal(t, `_id  title  body                     owner  done
---  -----  -----------------------  -----  ----
  1  牛乳   \x1b[2J000000000000000…   1000     0
  2  Rent   by Friday                 1000     1
  3  Bike   mend the chain            1001     0
(3 rows, cut to fit; --wide shows all)
`, screen)

	screen, _ = sh.onTerminal(48, "query", notesURI, "--wide")
	assert.Contains(t, screen, strings.Repeat("0", 100))

	sh.env = []string{"COLUMNS=60"}
	screen, _ = sh.onTerminal(0, "query", notesURI)
	first, _, _ := strings.Cut(screen, "\n")
	assert.Equal(t, 60, runewidth.StringWidth(first), "a terminal of unknown size goes by COLUMNS")

	screen, _ = sh.onTerminal(48, "query", notesURI, "--format", "csv")
	assert.NotContains(t, screen, "\x1b")
	screen, _ = sh.onTerminal(48, "query", notesURI, "--format", "csv", "--raw")
	assert.Contains(t, screen, "\x1b")
}

func TestTerminal_Load(t *testing.T) {
	sh, _ := notesShell(t, "")
	sh.writeFile("rows.jsonl", "{\"title\":\"a\"}\n{\"title\":\"b\"}\n")
	screen, status := sh.onTerminal(80, "insert", notesURI, "--from", "rows.jsonl")
	assert.Zero(t, status)
	assert.Regexp(t, `^\r\x1b\[Kread 1 row.*\r\x1b\[Kwriting 2 rows\r\x1b\[K2\n$`, screen)

	screen, status = sh.onTerminal(80, "insert", notesURI)
	assert.Equal(t, 2, status, "it does not sit waiting for the keyboard")
	assert.Contains(t, screen, "missing --bind or --from")
}

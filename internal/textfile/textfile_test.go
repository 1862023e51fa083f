package textfile_test

import (
	"bufio"
	"bytes"
	"encoding/binary"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/internal/textfile"
)

func wide(order binary.AppendByteOrder, s string) (b []byte) {
	for _, u := range utf16.Encode([]rune(s)) {
		b = order.AppendUint16(b, u)
	}
	return b
}

func TestDecode_EverySavedFormGivesTheSameText(t *testing.T) {
	for _, text := range []string{"id,name\n1,Zoë 🚲 一\nlone\rreturn\r", strings.Repeat("a long file 🚲\n", 9000)} {
		for _, saved := range []string{text, strings.ReplaceAll(text, "\n", "\r\n")} {
			for _, mark := range []string{"", "\ufeff"} {
				s := mark + saved
				for _, data := range [][]byte{[]byte(s), wide(binary.LittleEndian, s), wide(binary.BigEndian, s)} {
					got, err := textfile.Decode(data)
					require.NoError(t, err)
					require.Equal(t, text, string(got))

					got, err = io.ReadAll(textfile.NewReader(iotest.OneByteReader(bytes.NewReader(data))))
					require.NoError(t, err)
					require.Equal(t, text, string(got))
				}
			}
		}
	}
}

func TestDecode_OtherBytesPassUnchanged(t *testing.T) {
	for _, text := range []string{"", "a", "\r", "caf\xe9\n", "a\x00b,c\n", "x\ufeff"} {
		require.NoError(t, iotest.TestReader(textfile.NewReader(strings.NewReader(text)), []byte(text)), "%q", text)
	}
}

func TestDecode_BrokenTextIsAnError(t *testing.T) {
	for data, want := range map[string]string{
		"\xff\xfea\x00\n\x00b":          "line 2",
		"\xff\xfea\x00\x3d\xd8":         "line 1",
		"\xff\xfe\x3d\xd8a\x00":         "half a character",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		_, err := textfile.Decode([]byte(data))
		require.ErrorIs(t, err, errcode.Invalid)
		require.ErrorContains(t, err, want)
	}
}

func TestNewReader_GivesALineBeforeReadingOn(t *testing.T) {
	for _, data := range [][]byte{[]byte("first\r\n"), wide(binary.LittleEndian, "first\r\n")} {
		rest := strings.NewReader("more")
		line, err := bufio.NewReader(textfile.NewReader(io.MultiReader(bytes.NewReader(data), rest))).ReadString('\n')
		require.NoError(t, err)
		require.Equal(t, "first\n", line)
		require.Equal(t, 4, rest.Len())
	}
}

func TestReadFile_ErrorsNameTheFile(t *testing.T) {
	path := filepath.Join(t.TempDir(), "text")
	_, err := textfile.ReadFile(path)
	require.ErrorIs(t, err, fs.ErrNotExist)
	require.NoError(t, os.WriteFile(path, []byte("\xff\xfea"), 0o600))
	_, err = textfile.ReadFile(path)
	require.ErrorContains(t, err, path+": line 1")
}

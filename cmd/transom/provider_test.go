package main

import (
	"context"
	"io"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
	"github.com/transom/transom/gocore/cursor"
)

// echo is a provider that is not a database, and tells what it was sent.
type echo struct{}

func (echo) Query(_ context.Context, _ content.URI, q content.Query) (cursor.Source, error) {
	rows := cursor.NewMatrix("Word", "extra")
	return rows, rows.Add("hello", q.Extras["x"])
}

func (echo) Insert(ctx context.Context, uri content.URI, values content.Values) (content.URI, error) {
	word, ok := values["Word"].(string)
	if !ok {
		return uri, errcode.Invalid.Errorf("no word")
	}
	if extra, ok := content.ExtrasOf(ctx)["x"].(string); ok {
		return uri.Append(word, extra), nil
	}
	return uri.Append(word), nil
}

func (echo) Call(_ context.Context, _ content.URI, method, arg string, extras content.Values) (content.Values, error) {
	if method == "fail" {
		return nil, errcode.Busy.Errorf("two\nlines \x1b[2J")
	}
	return content.Values{"method": method, "arg": arg, "extras": map[string]any(extras)}, nil
}

func (echo) StreamTypes(context.Context, content.URI) ([]string, error) {
	return []string{"text/plain", "text/html", "image/png"}, nil
}

func (echo) OpenStream(_ context.Context, _ content.URI, mimeType string, extras content.Values) (*content.File, error) {
	return content.NewPipe(func(w io.Writer) error {
		if _, err := io.WriteString(w, mimeType); err != nil || extras["break"] != true {
			return err
		}
		return errcode.IO.Errorf("the stream broke")
	})
}

func echoShell(t *testing.T) shell {
	sh := newShell(t)
	host, err := content.NewHost(content.HostOptions{Dir: sh.path("run")})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, host.Close()) })
	require.NoError(t, host.Publish(t.Context(), content.Publication{Authorities: []string{"echo"}, Provider: echo{}}))
	return sh
}

func TestCall(t *testing.T) {
	sh := echoShell(t)
	args := []string{"call", "--uri", "content://echo", "--method", "m", "--arg", "1", "--extra", "n:l:2", "--extra", "ok:b:true"}
	sh.prints(`{"arg":"1","extras":{"n":2,"ok":true},"method":"m"}`, args...)
	sh.prints("Result: Bundle[{arg=1, extras=Bundle[{n=2, ok=true}], method=m}]", append(args, "--format", "android")...)
	sh.fails(7, `two\nlines \x1b[2J`, "call", "echo", "--method", "fail")
	sh.fails(2, "missing --method", "call", "echo")
}

func TestStreams(t *testing.T) {
	sh := echoShell(t)
	sh.prints("text/plain\ntext/html", "gettype", "echo/x", "--streams", "text/*")
	sh.prints("image/png", "read", "echo/x", "--type", "image/*")
	_, stderr, status := sh.run("read", "echo/x", "--type", "image/*", "--extra", "break:b:true")
	assert.Equal(t, 10, status)
	assert.Contains(t, stderr, "the stream broke")
}

func TestAProviderThatIsNotADatabase(t *testing.T) {
	sh := echoShell(t)
	sh.prints(`{"Word":"hello","extra":1.5}`, "query", "echo/words", "--extra", "x:d:1.5")
	sh.prints("content://echo/words/a/b", "insert", "echo/words", "--bind", "Word:s:a", "--extra", "x:s:b")
	sh.withInput(`{"word":"a"}`).prints("1", "insert", "echo/words")
	assert.Contains(t, sh.ok("schema", "echo/words"), `{"table":"words","name":"extra","type":null,"notnull":null,"default":null,"key":null,"generated":null}`)
	sh.fails(9, "does not list its tables", "schema", "echo")
	sh.fails(9, "", "delete", "echo/words")
}

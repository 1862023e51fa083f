package errcode_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/transom/transom/errcode"
)

func TestErrorf_MatchesCodeCauseAndStandardError(t *testing.T) {
	err := errcode.NotFound.Errorf("no table %q: %w", "t", io.EOF)
	assert.EqualError(t, err, `no table "t": EOF`)
	for _, target := range []error{errcode.NotFound, io.EOF, fs.ErrNotExist} {
		assert.ErrorIs(t, err, target)
	}
	assert.NotErrorIs(t, err, errcode.Denied)
	assert.NotErrorIs(t, err, fs.ErrPermission)
}

func TestOf(t *testing.T) {
	for want, err := range map[errcode.Code]error{
		0:                nil,
		errcode.Dead:     fmt.Errorf("query: %w", errcode.Dead.Errorf("gone: %w", errcode.IO)),
		errcode.Canceled: fmt.Errorf("query: %w", context.Canceled),
		errcode.Denied:   &fs.PathError{Err: syscall.EACCES},
		errcode.NoSpace:  &fs.PathError{Err: syscall.ENOSPC},
		errcode.Limit:    syscall.EMFILE,
		errcode.IO:       syscall.EIO,
		errcode.Internal: errors.New("plain"),
	} {
		assert.Equal(t, want, errcode.Of(err), "%v", err)
	}
}

func TestCode_FromALaterRelease(t *testing.T) {
	assert.EqualError(t, errcode.Code(9999), "error code 9999")
	assert.EqualError(t, errcode.Code(1<<31), "error code 2147483648")
}

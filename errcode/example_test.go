package errcode_test

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/transom/transom/errcode"
)

func Example() {
	err := fmt.Errorf("loading: %w", errcode.NotFound.Errorf("no note %d", 7))
	fmt.Println(err)
	fmt.Println(errors.Is(err, errcode.NotFound), errors.Is(err, fs.ErrNotExist))
	fmt.Println(errcode.Of(err))
	// Output:
	// loading: no note 7
	// true true
	// not found
}

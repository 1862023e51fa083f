package sqlite

import (
	"strings"

	"github.com/transom/transom/errcode"
	"github.com/transom/transom/gocore/content"
)

// checkExtras refuses the extras by which Android's callers pick and sort rows.
// Passed over like the rest, one could turn a delete of a row into that of all.
func checkExtras(extras content.Values) error {
	for key := range extras {
		if strings.HasPrefix(key, "android:query-arg-") {
			return errcode.Unsupported.Errorf("this provider cannot honour the extra %.80q", key)
		}
	}
	return nil
}

// checkParams refuses an update or delete at a URI such as ".../notes?id=3",
// which looks narrower than it is.
func checkParams(uri content.URI) error {
	if uri != uri.Prefix(uri.Len()) {
		return errcode.Invalid.Errorf("a URI's parameters pick no rows; give a selection, or write ? in a key as %%3F")
	}
	return nil
}

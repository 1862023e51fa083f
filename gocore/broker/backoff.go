package broker

import (
	"fmt"
	"slices"
	"time"
)

const (
	firstPause    = 100 * time.Millisecond // after the second failure in a row; it doubles with each further one
	longestRefuse = 10 * time.Second
	longestDelay  = 2 * time.Second
	provenAfter   = 10 * time.Second // a process that lives this long has not failed
)

// A launchBackoff slows the launches of a process that keeps failing. If it fails to
// publish, requests in the pause are refused with the same cause. If it dies
// after publishing, they wait out the pause, since they may well succeed.
type launchBackoff struct {
	members  []*manifest // as they were; an edit deserves a fresh try
	failures int
	last     time.Time
	cause    error // nil if the last failure came after publishing
}

func (k *launchBackoff) fail(cause error, now time.Time) {
	k.failures, k.last, k.cause = k.failures+1, now, cause
}

// next says how long a launch must wait, or why there will be none.
func (k *launchBackoff) next(members []*manifest, now time.Time) (time.Duration, error) {
	if !slices.EqualFunc(members, k.members, (*manifest).equal) {
		*k = launchBackoff{members: members}
	}
	if k.failures < 2 {
		return 0, nil
	}
	length := firstPause << min(k.failures-2, 16)
	if k.cause == nil {
		return max(0, min(length, longestDelay)-now.Sub(k.last)), nil
	}
	if left := min(length, longestRefuse) - now.Sub(k.last); left > 0 {
		return 0, fmt.Errorf("after %d failures in a row, the next try is allowed in %v; %w", k.failures, max(left.Round(time.Millisecond), time.Millisecond), k.cause)
	}
	return 0, nil
}

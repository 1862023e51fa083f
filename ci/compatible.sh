#!/usr/bin/env bash
# Fails if this checkout would break a program written against the last release.
#
# Tests hold the code to the records. This holds the records to the release, so
# that a break cannot be hidden by editing one, and has apidiff judge the Go API.
set -euo pipefail
cd "$(dirname "$0")/.."

records=(
	ci/surface/go.txt
	native/cmake/symbols.txt
	cmd/transom/testdata/surface.txt
	binderlike/testdata/v1.txt
	gocore/content/testdata/v1.txt
)
release=${1:-$(git log -1 --format=%H -- ci/surface/release.txt)}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git archive "$release" | tar -x -C "$work"

status=0
for record in "${records[@]}"; do
	lost=$(comm -23 <(grep -v '^#' "$work/$record" | sort -u) <(sort -u "$record"))
	if [ -n "$lost" ]; then
		printf '%s has lost:\n%s\n' "$record" "$lost" >&2
		status=1
	fi
done

module=$(go list -m)
(cd "$work" && apidiff -m -w api "$module" 2>/dev/null)
breaks=$(apidiff -m -incompatible "$work/api" "$module" 2>/dev/null)
if [ -n "$breaks" ]; then
	printf 'the Go API has changed incompatibly:\n%s\n' "$breaks" >&2
	status=1
fi
exit $status

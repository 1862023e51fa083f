#!/usr/bin/env bash
# Fails if this checkout would break a program written against the last release.
#
# Tests hold the code to the records. This holds the records to the release, so
# that a break cannot be hidden by editing one, and has apidiff judge the Go API.
# Then it runs the Go and C clients of each side against the other's provider.
set -euo pipefail
cd "$(dirname "$0")/.."

records=(
	ci/surface/go.txt
	native/cmake/symbols.txt
	cmd/transom/testdata/surface.txt
	binderlike/testdata/v1.txt
	gocore/content/testdata/v1.txt
)
release=${1:-$(awk '$1 == "commit" { print $2 }' ci/surface/release.txt)}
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

rm -rf "$work/tests/interop"
cp -r tests/interop "$work/tests/"

# talk CLIENTS PROVIDER, each the top of a checkout
talk() {
	(cd "$2" && go build -buildvcs=false -o "$work/provider" ./cmd/transom) &&
		(cd "$1" && TRANSOM_TEST_PROVIDER=$work/provider go test -count=1 ./tests/interop)
}
echo "== the release's clients, with this checkout's provider"
talk "$work" . || status=1
echo "== this checkout's clients, with the release's provider"
talk . "$work" || status=1
exit $status

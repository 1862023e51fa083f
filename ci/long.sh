#!/usr/bin/env bash
# Runs the tests that are too long for every change. docs/limits.md describes them.
#
#   ci/long.sh              tests/robust at full size
#   ci/long.sh fuzz [TIME]  every fuzz target, for 5m or TIME each
set -euo pipefail
cd "$(dirname "$0")/.."

fuzz() {
	local time=$1 failed=() found dir target
	found=$(grep -rEo --include='*_test.go' '^func Fuzz[[:alnum:]_]*' . | sed 's|/[^/]*:func | |' | sort)
	while read -r dir target; do
		echo "== $dir $target"
		# From its own folder, which may belong to another module.
		(cd "$dir" && go test -run '^$' -fuzz "^$target\$" -fuzztime "$time" -fuzzminimizetime 1x . </dev/null) || failed+=("$dir:$target")
	done <<<"$found"
	if ((${#failed[@]})); then
		echo "failed: ${failed[*]}" >&2
		return 1
	fi
}

if (($# == 0)); then
	TRANSOM_LONG=1 go test -count=1 -timeout 1h -v ./tests/robust
elif [[ $1 == fuzz ]] && (($# <= 2)); then
	fuzz "${2:-5m}"
else
	echo "usage: ci/long.sh [fuzz [TIME]]" >&2
	exit 2
fi

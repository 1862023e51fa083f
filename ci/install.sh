#!/usr/bin/env bash
# Installs Transom outside the checkout in both ways, and tries each: the release
# archive, and `go install` of the last commit from a local git URL.
set -euo pipefail

top=$(cd "$(dirname "$0")/.." && pwd)
module=$(cd "$top" && go list -m)
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
cd "$work"
export TRANSOM_DIR=$work/run

fail() {
	echo "install: $*" >&2
	exit 1
}

try_command() {
	"$1" --version
	"$1" demo
}

try_fts5() {
	sqlite3 search.db "CREATE VIRTUAL TABLE pages USING fts5(body); INSERT INTO pages VALUES ('shared memory'), ('sockets')"
	mkfifo messages
	"$1" serve search.db --read-only 2>messages &
	server=$!
	read -r _ <messages # it says when it is serving
	found=$("$1" query content://search/pages --where 'pages MATCH ?' --arg memory --format jsonl)
	[ "$found" = '{"body":"shared memory"}' ] || fail "a search with FTS5 gave: $found"
	kill "$server"
	wait "$server"
	server=
}

# The archive is unpacked far from where it was built, so this also shows that it can be moved.
try_library() {
	printf '#include <stdio.h>\n#include <transom.h>\nint main(void) { return puts(transom_version()) < 0; }\n' >version.c
	read -ra flags <<<"$(PKG_CONFIG_PATH=$1/lib/pkgconfig pkg-config --cflags --libs transom)"
	"${CC:-cc}" -o version version.c "${flags[@]}"
	LD_LIBRARY_PATH=$1/lib ./version
}

echo "== the release archive"
archive=$("$top/ci/release" "$work/dist")
mkdir prefix
tar -C prefix --strip-components=1 -xzf "$archive"
for file in include/transom.h lib/libtransom.so lib/libtransom.a share/bash-completion/completions/transom \
	share/zsh/site-functions/_transom share/fish/vendor_completions.d/transom.fish share/doc/transom/LICENSE; do
	[ -s "prefix/$file" ] || fail "the archive lacks $file"
done
[ -n "$(find prefix/share/transom/systemd -name '*.service')" ] || fail "the archive lacks the units"
try_command prefix/bin/transom
try_fts5 prefix/bin/transom
try_library "$work/prefix"

echo "== go install from a git URL"
git init --quiet --bare --initial-branch=main origin.git
git -C origin.git fetch --quiet --update-shallow "$top" HEAD:main
# A module cache of its own keeps this unpublished version out of the user's.
# Dependencies still come from there. SQLite has to be compiled anew, which -O0 makes quick.
proxy=file://$(go env GOMODCACHE)/cache/download,$(go env GOPROXY)
GIT_CONFIG_COUNT=1 GIT_CONFIG_KEY_0="url.file://$work/origin.git.insteadOf" GIT_CONFIG_VALUE_0="https://$module" \
	GIT_ALLOW_PROTOCOL=file GOPRIVATE=$module GONOPROXY=$module GONOSUMDB=$module GOPROXY=$proxy GOMODCACHE=$work/modules GOBIN=$work/bin \
	CGO_CFLAGS=-O0 go install -modcacherw "$module/cmd/transom@main"
try_command bin/transom

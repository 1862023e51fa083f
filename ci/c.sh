#!/usr/bin/env bash
# Checks the C libraries: their tests under ASan and UBSan, then an installed
# copy as an outside program meets it. It needs cmake, pkg-config, a C++
# compiler, python3, SQLite's header and library, and Go for the provider.
# The client's own tests are `go test ./tests/cclient`.
set -euo pipefail

top=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
server=
trap '[ -z "$server" ] || kill "$server"; rm -rf "$work"' EXIT
cd "$work"
prefix=$work/prefix lib=$work/prefix/lib outside=$top/native/tests/outside
export PKG_CONFIG_PATH=$lib/pkgconfig TRANSOM_DIR=$work/run

fail() {
	echo "c: $*" >&2
	exit 1
}

# build SOURCE FOLDER [OPTION]...
build() {
	cmake -S "$1" -B "$2" "${@:3}" >/dev/null
	cmake --build "$2" --parallel "$(nproc)" >/dev/null
}

# expect OUTPUT COMMAND...
expect() {
	local got
	got=$(LD_LIBRARY_PATH=$lib timeout 60 "${@:2}") || fail "${*:2} failed"
	[ "$got" = "$1" ] || fail "${*:2} printed: $got"
}

defined() { nm --defined-only --extern-only "$@" | awk 'NF == 3 { print $3 }' | LC_ALL=C sort; }

echo "== the tests, with sanitizers"
build "$top" checked -DTRANSOM_SANITIZE=ON -DTRANSOM_WERROR=ON -DCMAKE_REQUIRE_FIND_PACKAGE_SQLite3=ON
(cd checked && ctest --output-on-failure)

echo "== an installed copy"
build "$top" release -DTRANSOM_WERROR=ON -DTRANSOM_TESTS=OFF -DCMAKE_INSTALL_LIBDIR=lib
cmake --install release --prefix "$prefix" >/dev/null
diff -u "$top/native/cmake/symbols.txt" <(defined --dynamic "$lib/libtransom.so") ||
	fail "the exported symbols are not those recorded; one may be added, but never removed"
if defined "$lib"/*.a | grep -v '^transom_'; then
	fail "a static library defines symbols outside the prefix"
fi
if nm --dynamic --undefined-only "$lib/libtransom.so" | grep -E ' (abort|_?exit|__assert_fail|[fv]?printf|f?puts|perror|signal|sigaction|pthread_create|sqlite3_.*)(@|$)'; then
	fail "the library calls what it promises not to"
fi
grep -q 'SONAME.*\[libtransom\.so\.0\]' <(readelf -d "$lib/libtransom.so") || fail "the soname has changed"

echo "== outside programs, in C and C++"
want="$(pkg-config --modversion transom) 42"
read -ra flags <<<"-Wall -Wextra -Wpedantic -Wconversion -Werror $(pkg-config --cflags --libs transom-fill) -lsqlite3"
"${CC:-cc}" -std=c99 -o with-c "$outside/main.c" "${flags[@]}"
"${CXX:-c++}" -std=c++11 -o with-c++ -x c++ "$outside/main.c" "${flags[@]}"
build "$outside" package -DCMAKE_PREFIX_PATH="$prefix"
for program in ./with-c ./with-c++ package/in_c package/in_cxx; do
	expect "$want" "$program"
done

echo "== the examples"
build "$top/examples/c" example -DCMAKE_PREFIX_PATH="$prefix"
read -ra flags <<<"$(pkg-config --cflags transom)"
"${CC:-cc}" -Wall -Wextra -Werror -o static-notes "$top/examples/c/notes.c" "${flags[@]}" "$lib/libtransom.a"
(cd "$top" && go build -o "$work/transom" ./cmd/transom)
python3 -c 'import sqlite3, sys; sqlite3.connect("notes.db").executescript(sys.argv[1])' "
	CREATE TABLE notes(_id INTEGER PRIMARY KEY, title TEXT, done INTEGER);
	INSERT INTO notes VALUES (1, 'Milk', 0), (2, x'00ff', 1.5)"
mkfifo messages
./transom serve notes.db 2>messages &
server=$!
exec 3<messages
grep -q -m1 content:// <&3 || fail "the provider did not start"
expect $'(1, \'Milk\', 0)\n(2, b\'\\x00\\xff\', 1.5)' python3 "$top/examples/python/query.py" content://notes/notes
expect $'1 Milk\nadded content://notes/notes/3\nchanged content://notes/notes/3' example/notes
expect $'1 Milk\n3 Stamps\nadded content://notes/notes/4\nchanged content://notes/notes/4' ./static-notes

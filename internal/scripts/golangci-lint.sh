#!/bin/sh
# Usage: golangci-lint.sh VERSION ARGUMENT...
# Runs that version of golangci-lint from the user's cache, building it first
# if need be.
set -eu

version=$1
shift

case $(uname -s) in
Darwin) bin=$HOME/Library/Caches/tidemark/bin ;;
*) bin=${XDG_CACHE_HOME:-$HOME/.cache}/tidemark/bin ;;
esac

# The Go version counts too: a linter cannot read a newer standard library.
current() {
	[ -x "$bin/golangci-lint" ] &&
		"$bin/golangci-lint" version | grep -qF "version $version built with $(go env GOVERSION) "
}

if ! current; then
	echo "Building golangci-lint $version into $bin; this takes a few minutes." >&2
	GOBIN=$bin CGO_ENABLED=0 go install "github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v$version"
fi
exec "$bin/golangci-lint" "$@"

#!/bin/sh
# Run `deeprest` with a kernel cache that it can write: numba does not even read any other.
set -eu

copy_kernels() {
    mkdir -p "${1%/*}" && draft=$(mktemp -d "$1.XXXXXX") || return
    # Renamed once whole, since containers that share a volume may start together.
    cp -R "$NUMBA_CACHE_DIR/." "$draft" && mv -T "$draft" "$1"
    rm -rf "$draft"
}

if [ -d "${NUMBA_CACHE_DIR:-}" ] && [ ! -w "$NUMBA_CACHE_DIR" ]; then
    # One for each build: an earlier build's copy lacks this one's kernels.
    name=kernels/$(cat /opt/deeprest/build-id)-$(id -u)
    for copy in "${DEEPREST_DATA_DIR:-/data}/$name" "/tmp/$name"; do
        [ -d "$copy" ] || copy_kernels "$copy" 2>/dev/null || true
        if [ -w "$copy" ]; then
            export NUMBA_CACHE_DIR="$copy"
            break
        fi
    done
fi

exec deeprest "$@"

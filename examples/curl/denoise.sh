#!/bin/sh
# Denoise an image with curl and jq: denoise.sh IN OUT
set -eu

fail() {
    printf '%s\n' "$1" >&2
    exit 1
}

[ $# -eq 2 ] || fail "usage: denoise.sh IN OUT"
url=${DEEPREST_URL:-http://127.0.0.1:8000}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
trap 'exit 1' HUP INT TERM
reply=$work/reply

# In a file, because other users can read a command's arguments.
printf '%s' "${DEEPREST_KEY:+Authorization: Bearer $DEEPREST_KEY}" >"$work/headers"

# request PATH [CURL OPTIONS] leaves the body in $reply, or exits.
request() {
    path=$1
    shift
    answer=$(curl --silent --show-error --max-time 120 --header "@$work/headers" \
        --output "$reply" --write-out '%{http_code} %{content_type}' "$@" "${url%/}$path")
    case $answer in
        2*) ;;
        *application/problem+json*) fail "$(jq -r '"\(.code): \(.detail)"' "$reply")" ;;
        *) fail "HTTP ${answer%% *}" ;; # A proxy's errors are not problems in JSON.
    esac
}

# From standard input, because --form gives a meaning to , and ; in a file's name.
request /v1/jobs/denoise --form 'image=@-;filename=image' <"$1"
job=/v1/jobs/$(jq -r .id "$reply")

while :; do
    status=$(jq -r .status "$reply")
    case $status in
        queued | running) request "$job?wait=30" ;;
        succeeded) break ;;
        failed) fail "$(jq -r '.error | "\(.code): \(.detail)"' "$reply")" ;;
        *) fail "job_$status: The job was $status." ;;
    esac
done

request "$job/artifacts/image"
mv -- "$reply" "$2"

#!/usr/bin/env bash
# Build the image on a debootstrap base and test it, with no container engine or image registry.
# Needs root on Debian, with buildah, debootstrap, iproute2, procps, curl and pip.
#
#   MIRROR, SUITE   where the base comes from; by default, what apt uses on this machine
#   EXTRAS          the Dockerfile's argument
#   WORK            a folder to keep the images in; a later run reuses the base
#
# pip's index, proxy and certificates follow this machine's pip configuration and PIP_* variables.
set -euo pipefail
cd "$(dirname "$0")/.."

work=${WORK:-$(mktemp -d)}
mkdir -p "$work"
work=$(realpath "$work")
sandbox=

fail() { echo "FAILED: $*" >&2; exit 1; }
buildah() { command buildah --root "$work/images" --runroot "$work/run" --storage-driver vfs "$@"; }

clean_up() {
    [[ $? == 0 || ! -f $work/log ]] || cat "$work/log" >&2
    # The end of its process 1 ends a whole container.
    [[ -z $sandbox ]] || pkill -KILL --parent "$sandbox" || true
    buildah rm --all >/dev/null
    [[ -n ${WORK:-} ]] || rm -rf --one-file-system "$work"
}
trap clean_up EXIT

find_mirror() {
    local uri suite
    # shellcheck disable=SC2016 # apt expands these
    read -r uri suite < <(apt-get indextargets --format '$(REPO_URI) $(CODENAME)' \
        'Identifier: Packages' 'Label: Debian' | awk '$2 !~ /-/') || true
    : "${MIRROR:=$uri}" "${SUITE:=$suite}"
    [[ -n $MIRROR && -n $SUITE ]] || fail "Run apt-get update, or set MIRROR and SUITE."
}

build_base() {
    rm -rf --one-file-system "$work/base"
    # What debootstrap mounts ends with the namespace, however it exits.
    unshare --mount debootstrap --variant=minbase --include=python3,python3-venv,ca-certificates \
        "$SUITE" "$work/base" "$MIRROR" >"$work/log"
    # Nothing of this machine or its mirror may stay.
    (cd "$work/base" && rm -rf var/cache/apt/* var/lib/apt/lists/* var/log/bootstrap.log &&
        truncate --size 0 etc/apt/sources.list etc/resolv.conf etc/hostname)
    local container
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$work/base" /
    buildah config --env PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$container"
    buildah commit --quiet --rm "$container" deeprest-base
    rm -rf --one-file-system "$work/base" "$work/log"
}

pip_setting() {
    local variable=PIP_${1^^}
    printenv "${variable//-/_}" || python3 -m pip config get "install.$1" 2>/dev/null ||
        python3 -m pip config get "global.$1" 2>/dev/null
}

build_image() {
    # Mounted for the build, so that no layer holds them.
    local name value mounts=(
        --volume "$work/sources.list:/etc/apt/sources.list:ro"
        --volume "$work/pip.conf:/etc/pip.conf:ro"
    )
    echo "deb $MIRROR $SUITE main" >"$work/sources.list"
    install -m 600 /dev/null "$work/pip.conf"
    {
        echo "[global]"
        for name in index-url proxy trusted-host; do
            if value=$(pip_setting $name); then echo "$name = $value"; fi
        done
        if value=$(pip_setting cert); then
            echo "cert = /run/pip.crt"
            mounts+=(--volume "$value:/run/pip.crt:ro")
        fi
    } >>"$work/pip.conf"
    # The OCI format has no place for a health check.
    buildah build --isolation chroot --format docker --pull-never "${mounts[@]}" \
        --build-arg BASE_IMAGE=deeprest-base --build-arg "EXTRAS=${EXTRAS:-}" --tag deeprest .
}

# Takes a path in the image's configuration, and prints its value, or each of them, on a line.
configured() {
    buildah inspect --type image deeprest | python3 -c '
import json, sys
value = json.load(sys.stdin)["Docker"]["config"]
for key in sys.argv[1:]:
    value = value[key]
print(*(value if isinstance(value, list) else [value]), sep="\n")' "$@"
}

open_image() {
    root=$(buildah mount "$(buildah from --pull-never deeprest)")
    mapfile -t environment < <(configured Env)
    mapfile -t entrypoint < <(configured Entrypoint)
    mapfile -t default_command < <(configured Cmd)
    mapfile -t health_check < <(configured Healthcheck Test | tail -n +2)
    own_user=$(configured User)
    [[ $own_user == 10001 ]] || fail "The image's user is $own_user."
    own_user+=:$(chroot "$root" id -g "$own_user")
    chmod 755 "$root"
}

new_volume() { rm -rf "$work/data" && cp -a "$root/data" "$work/data"; }

# start UID:GID rw|ro COMMAND...
# `buildah run` shares the machine's processes and ports. Here the entry point is process 1.
start() {
    user=$1 started=$(date +%s%3N)
    # shellcheck disable=SC2016 # the inner shell expands these
    unshare --mount --pid --net --fork sh -ec '
        root=$1 data=$2 mode=$3 && shift 3
        ip link set lo up
        mount --bind "$root" "$root"
        mount -o "remount,bind,$mode" "$root"
        mount -t proc proc "$root/proc"
        mount -t tmpfs tmpfs "$root/tmp"
        mount --rbind /dev "$root/dev"
        mount --bind "$data" "$root/data"
        exec "$@"' sh "$root" "$work/data" "$2" \
        setpriv --no-new-privs --bounding-set=-all,+setuid,+setgid,+sys_chroot \
        unshare --root "$root" --wd /data --setuid "${user%:*}" --setgid "${user#*:}" \
        env -i "${environment[@]}" NUMBA_DEBUG_CACHE=1 PYTHONUNBUFFERED=1 \
        ${SETTING:+"$SETTING"} "${entrypoint[@]}" "${@:3}" &>"$work/log" &
    sandbox=$!
    until init=$(pgrep --parent $sandbox --exact tini) && inside "${health_check[@]}" 2>/dev/null; do
        kill -0 $sandbox 2>/dev/null || fail "The container exited."
        (($(date +%s%3N) - started < 600000)) || fail "The container did not become healthy."
        sleep 0.25
    done
    ready_ms=$(($(date +%s%3N) - started))
    # Unlike the time on the clock, this hardly depends on what else the machine is doing.
    cpu_ms=$(awk -v hz="$(getconf CLK_TCK)" '{ ticks += $14 + $15 } END { print 1000 * ticks / hz }' \
        "/proc/$init/root/proc/"[0-9]*/stat)
}

inside() {
    nsenter --target "$init" --mount --pid --net --root --wd \
        --setuid "${user%:*}" --setgid "${user#*:}" env -i "${environment[@]}" "$@"
}

denoise() {
    inside python -c '
import numpy as np
from PIL import Image
clean = np.kron(np.random.default_rng(0).uniform(70, 185, (8, 8)), np.ones((32, 32)))
noisy = clean + np.random.default_rng(1).normal(0, 20, clean.shape)
np.save("/tmp/clean.npy", clean)
Image.fromarray(noisy.round().clip(0, 255).astype("uint8")).save("/tmp/noisy.png")'
    inside cat /tmp/noisy.png | nsenter --target "$init" --net curl --silent --show-error --fail \
        --noproxy '*' --max-time 120 --form 'image=@-;filename=noisy.png' \
        http://127.0.0.1:8000/v1/denoise | inside tee /tmp/result.png >/dev/null
    inside python -c '
import numpy as np
from PIL import Image
error = np.sqrt(np.mean((np.array(Image.open("/tmp/result.png")) - np.load("/tmp/clean.npy")) ** 2))
assert error < 5, f"Noise of 20 came down only to {error:.1f}."'
}

reap_an_orphan() {
    local orphan
    orphan=$(inside sh -c 'sleep 0.1 & echo $!')
    sleep 0.5
    inside test ! -e "/proc/$orphan" || fail "An orphan was not reaped."
}

# stop TITLE cached|compiled
stop() {
    local since kernels=cached
    since=$(date +%s%3N)
    kill -TERM "$init"
    timeout 10 tail --pid $sandbox --sleep-interval 0.05 -f /dev/null || fail "SIGTERM was ignored."
    wait $sandbox || fail "The container exited with status $?."
    sandbox=
    grep -q 'data loaded' "$work/log" || kernels=uncached
    ! grep -q 'data saved' "$work/log" || kernels=compiled
    [[ $kernels == "$2" ]] || fail "$1: the kernels were $kernels."
    printf '%-36s kernels %-8s  healthy in %5d ms (%5d ms of CPU)  stopped in %4d ms\n' \
        "$1" $kernels $ready_ms "$cpu_ms" $(($(date +%s%3N) - since))
    rm "$work/log"
}

find_mirror
buildah inspect --type image deeprest-base &>/dev/null || build_base
build_image
open_image
echo "Image: $(du -sm --apparent-size "$root" | cut -f1) MiB, of which the service and its" \
    "packages are $(du -sm --apparent-size "$root/opt/deeprest" | cut -f1) MiB"

new_volume
start "$own_user" rw "${default_command[@]}"
[[ ${EXTRAS:-} != *heic* ]] || inside python -c "import pillow_heif"
denoise
reap_an_orphan
stop "serve" cached

new_volume
start "$own_user" ro worker --workers 1
stop "worker, read-only root" cached

new_volume
start 54321:0 ro "${default_command[@]}"
denoise
stop "serve, read-only root, another uid" cached

new_volume
SETTING=NUMBA_CACHE_DIR=/tmp/empty start "$own_user" rw "${default_command[@]}"
stop "serve, no cache" compiled

# To numba, this is a processor that the image was not built on.
new_volume
SETTING=NUMBA_CPU_NAME=generic start "$own_user" ro "${default_command[@]}"
denoise
stop "serve, another processor" compiled
SETTING=NUMBA_CPU_NAME=generic start "$own_user" ro serve --port 9000
stop "the same volume again, another port" cached

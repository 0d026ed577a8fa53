"""Times through HTTP beside the peers' own calls, the service's cost, and the gain from threads.

--brief runs only the races of `fast` and `balanced` against OpenCV and BM3D. To run them with
AVX-512 off, as on most laptops, set:

    NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES=+avx2,+fma OPENBLAS_CORETYPE=Haswell
    OPENCV_CPU_DISABLE=AVX512-SKX NPY_DISABLE_CPU_FEATURES="X86_V4 AVX512_ICL AVX512_SPR"
"""

import importlib
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import deeprest
from benchmarks.common import add_noise, load, photograph, print_table
from benchmarks.peers import BM3D, OPENCV, SKIMAGE, installed_peers
from benchmarks.serving import Service, npy, seconds, serving, side_by_side
from deeprest._runtime.arrays import Array
from deeprest.denoisers.presets import PRESETS
from deeprest.options import PresetName

SIGMA = 25
PLAIN = "plain NumPy"
_GREY, _LARGE, _REAL = "512×512 grey", "12 megapixels RGB", "a 5-megapixel photograph"
_BALANCED, _FAST = "balanced, no settings", "fast, no σ"
_UNAIDED: dict[str, dict[str, Any]] = {_BALANCED: {}, _FAST: {"preset": "fast"}}


def _own_cost(service: Service, image: Array) -> None:
    small = np.clip(image[:64, :64], 0, 255).astype(np.uint8)
    header = deeprest.ImageHeader("png", deeprest.Layout.of(small.shape, small.dtype))
    file = deeprest.write_image(deeprest.ImageFile(header, small))
    extras = []
    for _ in range(40):
        time.sleep(0.15)
        over_http = seconds(partial(service.denoise, file, preset="fast"))
        time.sleep(0.15)
        extras.append(1000 * (over_http - seconds(partial(deeprest.denoise, small, preset="fast"))))
    median, slow = np.percentile(extras, [50, 90])
    print(f"The service's own cost on 64×64: {median:.0f} ms, and {slow:.0f} ms at p90\n")


def _cancel_time(service: Service, file: bytes) -> None:
    """On a server with one worker: from a cancel until the job behind it starts."""
    http, waits = service.http, []
    for delay in (0.3, 1.0, 2.0, 4.0):
        jobs = [http.post("/v1/jobs/denoise", content=file).headers["location"] for _ in range(2)]
        time.sleep(delay)
        started = time.perf_counter()
        http.post(f"{jobs[0]}/cancel").raise_for_status()
        while http.get(jobs[1]).json()["status"] == "queued":
            time.sleep(0.01)
        waits.append(time.perf_counter() - started)
        for job in jobs:
            http.delete(job)
    print(
        f"From cancelling a 12-megapixel job to the next job's start: {max(waits):.2f} s at most\n"
    )


def main() -> dict[str, float]:
    """Print the tables, and return each denoiser's seconds for 512×512 grey."""
    (boat,) = load("grey/set12/10.png").values()
    grey, large = add_noise(boat, SIGMA, 0), photograph(3000, 4000, SIGMA)
    peers = installed_peers() | {PLAIN: importlib.import_module("tests.plain").denoise}
    races = [("fast", OPENCV), (_FAST, OPENCV), ("balanced", BM3D), (_BALANCED, BM3D)]
    if not (brief := "--brief" in sys.argv):
        races += [("fast", SKIMAGE), ("best", BM3D)]
    times: dict[str, float] = {}
    deeprest.warm_up()

    def timed(service: Service, image: Array, names: list[str], repeats: int) -> dict[str, float]:
        """All take turns in one race, so that each has one time."""

        def call(name: str) -> Callable[[], object]:
            if name in peers:
                return partial(peers[name], image, SIGMA)
            fields = _UNAIDED.get(name, {"preset": name, "sigma": SIGMA})
            return partial(service.denoise, npy(image), **fields)

        able = [x for x in dict.fromkeys(names) if x in (*peers, *PRESETS, *_UNAIDED)]
        return dict(zip(able, side_by_side(repeats, *map(call, able)), strict=True))

    def row(own: str, work: str, peer: str, times: dict[str, float]) -> list[object]:
        theirs = [times[peer], times[peer] / times[own]] if peer in times else ["-", "-"]
        return [own, work, times[own], peer, *theirs]

    def rows(service: Service) -> Iterator[list[object]]:
        times.update(timed(service, grey, [name for race in races for name in race], 9))
        yield from (row(own, _GREY, peer, times) for own, peer in races)
        if not brief:
            yield row("paper", _GREY, PLAIN, timed(service, grey, ["paper", PLAIN], 1))
        (real,) = load("files/high_iso.jpg").values()
        for image, work, own in (large, _LARGE, ["fast", *_UNAIDED]), (real, _REAL, [_BALANCED]):
            found = timed(service, image, [*own, OPENCV], 3)
            yield from (row(name, work, OPENCV, found) for name in own)

    def gains() -> Iterator[list[object]]:
        cases: list[tuple[PresetName, Array]] = [
            ("fast", grey),
            ("balanced", grey),
            ("best", grey),
            ("fast", large),
        ]
        for preset, image in cases:
            call = partial(deeprest.denoise, image, sigma=SIGMA, preset=preset)
            repeats = 5 if image is grey else 1
            one, two = side_by_side(repeats, partial(call, threads=1), partial(call, threads=2))
            yield [preset, "×".join(map(str, image.shape)), one, two, one / two]

    with serving() as service:
        print_table(["preset", "image", "seconds", "peer", "its seconds", "ratio"], rows(service))
        if brief:
            return times
        _own_cost(service, grey)
    with serving(workers=1) as service:
        _cancel_time(service, npy(large))
    print_table(["preset", "image", "one thread, s", "two threads, s", "ratio"], gains())
    return times


if __name__ == "__main__":
    main()

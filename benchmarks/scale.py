"""A worker's peak memory on a 24-megapixel photograph, and time per pixel at a tenth the size."""

from collections.abc import Iterator
from functools import partial

from benchmarks.common import photograph, print_table
from benchmarks.serving import npy, seconds, serving

# `best` takes longer than a request waits by default.
PATIENT = {"DEEPREST_SYNC_WAIT_SECONDS": "3600"}


def main() -> None:
    images = photograph(1265, 1897, 25), photograph(4000, 6000, 25)

    def rows() -> Iterator[list[object]]:
        for preset in ("fast", "balanced", "best"):
            with serving(1, PATIENT) as service:
                small, large = (
                    seconds(partial(service.denoise, npy(image), preset=preset))
                    / image[..., 0].size
                    for image in images
                )
                peak = service.peak_worker_bytes()
            yield [preset, small * 1e6, large * 1e6, large / small, peak / 1e9]

    header = ["preset", "s a megapixel at 2.4", "s a megapixel at 24", "ratio", "peak GB at 24"]
    print_table(header, rows())


if __name__ == "__main__":
    main()

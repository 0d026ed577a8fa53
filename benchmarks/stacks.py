"""A worker's peak memory and its time, as a 16-bit time series grows."""

import io
from collections.abc import Iterator
from functools import partial

import numpy as np
import tifffile

from benchmarks.common import add_noise, load, print_table
from benchmarks.serving import seconds, serving


def main() -> None:
    (truth,) = load("grey/set12/10.png").values()
    frame = add_noise(truth * 10.0 + 1000, 200, 0).astype(np.uint16)

    def rows() -> Iterator[list[object]]:
        for count in (16, 128, 1024):
            stack, file = np.broadcast_to(frame, (count, *frame.shape)), io.BytesIO()
            tifffile.imwrite(file, stack[:, :256], imagej=True, metadata={"axes": "TYX"})
            with serving(workers=1) as service:
                taken = seconds(partial(service.denoise, file.getvalue(), preset="fast"))
                peak, own = service.peak_worker_bytes() / 1e6, stack[:, :256].nbytes / 1e6
            yield [count, own, peak, peak - own, 1000 * taken / count]

    print_table(["planes", "pixels, MB", "peak, MB", "the rest, MB", "ms a plane"], rows())


if __name__ == "__main__":
    main()

"""Tables 1 and 2 of Ravishankar and Wohlberg (2018), through the public API.

Exits with an error if a cell is over 0.25 dB from the paper's, or their mean over 0.05 dB.
"""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np

import deeprest
from benchmarks.common import add_noise, load, print_table, psnr

FILES = {
    "Barbara": "grey/set12/09.png",
    "Boat": "grey/set12/10.png",
    "Man": "grey/man768.png",
    "Couple": "grey/set12/12.png",
}
# K-SVD, then DeepResT with 1, 3 and 5 layers.
TABLE_1 = {
    ("Barbara", 10): (34.41, 34.14, 34.50, 34.50),
    ("Barbara", 20): (30.82, 30.36, 30.91, 30.91),
    ("Barbara", 30): (28.57, 28.25, 28.78, 28.78),
    ("Barbara", 100): (21.87, 22.56, 22.71, 22.67),
    ("Boat", 10): (33.62, 33.19, 33.67, 33.72),
    ("Boat", 20): (30.37, 29.99, 30.49, 30.54),
    ("Boat", 30): (28.43, 28.16, 28.66, 28.70),
    ("Boat", 100): (22.81, 23.18, 23.27, 23.26),
    ("Man", 10): (32.73, 32.34, 32.84, 32.91),
    ("Man", 20): (29.40, 29.07, 29.66, 29.73),
    ("Man", 30): (27.61, 27.38, 27.94, 28.01),
    ("Man", 100): (22.75, 23.17, 23.28, 23.25),
    ("Couple", 10): (33.51, 33.15, 33.59, 33.64),
    ("Couple", 20): (30.03, 29.72, 30.22, 30.27),
    ("Couple", 30): (27.87, 27.69, 28.19, 28.23),
    ("Couple", 100): (22.57, 22.88, 22.99, 22.97),
}
TWO_PASSES = {"Barbara": 23.00, "Boat": 23.60, "Man": 23.39, "Couple": 23.26}


def main() -> None:
    images = {name: next(iter(load(file).values())) for name, file in FILES.items()}
    gaps: list[float] = []
    deeper_gains: list[float] = []
    single_pass: dict[str, str] = {}

    def cell(name: str, sigma: int, published: float, **options: Any) -> tuple[float, str]:
        noisy = add_noise(images[name], sigma, seed=0)
        ours = psnr(deeprest.denoise(noisy, sigma=sigma, preset="paper", **options), images[name])
        gaps.append(ours - published)
        return ours, f"{ours:.2f} ({published:.2f})"

    def table_1() -> Iterator[list[object]]:
        for (name, sigma), (ksvd, *published) in TABLE_1.items():
            pairs = zip((1, 3, 5), published, strict=True)
            cells = [cell(name, sigma, figure, layers=layers) for layers, figure in pairs]
            deeper_gains.append(cells[2][0] - cells[1][0])
            single_pass[name] = cells[2][1]
            yield [name, sigma, ksvd, *(text for _, text in cells)]

    print_table(["image", "σ", "K-SVD", "L = 1", "L = 3", "L = 5"], table_1())
    print_table(
        ["σ = 100, L = 5", "one pass", "two passes"],
        (
            [name, single_pass[name], cell(name, 100, figure, pass_sigmas=[90, 20])[1]]
            for name, figure in TWO_PASSES.items()
        ),
    )
    mean, worst = float(np.mean(gaps)), max(gaps, key=abs)
    print(f"{len(gaps)} cells less the paper's: mean {mean:+.3f} dB, furthest {worst:+.3f} dB")
    print(f"L = 5 less L = 3: {min(deeper_gains):+.3f} to {max(deeper_gains):+.3f} dB")
    if abs(mean) > 0.05 or abs(worst) > 0.25 or min(map(abs, deeper_gains)) == 0:
        sys.exit("The tables are not reproduced.")


if __name__ == "__main__":
    main()

"""Simulated noise with nothing given but the image, on photographs that the gauge never saw.

    python -m benchmarks.simulated_noise [kinds] [harm] [clean]

The gauge was trained on seeds under a million, and the rest was tuned on those under four.
"""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from PIL import Image
from scipy.ndimage import median_filter

import deeprest
from benchmarks.common import chosen_parts, load, print_table, psnr
from benchmarks.gauge import photographs
from benchmarks.simulator.cases import HAZARDS, KINDS, Case, simulate
from deeprest._runtime.arrays import Array

TUNING_SEED, _REPORTING_SEED = 1_000_000, 4_000_000
_SIZES = (160, 160), (96, 128), (192, 160)
_CASES_OF_A_KIND, _CASES_FOR_HARM = 10, 1000
# Above this a result is as good as perfect, and a few such figures would swamp a mean.
_PERFECT = 50.0
_HARM, _GRAVE_HARM, _STILL_GOOD = 0.3, 2.0, 45.0
ALL_KINDS = [*KINDS, *HAZARDS]
NOISY_KINDS = [kind for kind in ALL_KINDS if not kind.startswith(("clean", "labels"))]

_denoise = partial(deeprest.denoise, threads=1)
_photographs = cache(photographs.for_testing)


def case_of(kind: str, seed: int) -> Case:
    return simulate(kind, seed, _SIZES[seed % len(_SIZES)], _photographs())


def score(case: Case, result: Array) -> float:
    return min(case.psnr(result), _PERFECT)


def _at_best_sigma(case: Case) -> float:
    @cache
    def at(step: int) -> float:
        sigma = float((case.shot.noisy - case.shot.truth).std()) * case.peak * 1.15**step
        return score(case, _denoise(case.samples, sigma=min(sigma, case.peak) or None))

    best = 0
    for direction in (1, -1):
        while abs(best) < 12 and at(best + direction) > at(best):
            best += direction
    return at(best)


def _figures(kind: str, seed: int) -> list[float]:
    case = case_of(kind, seed)
    results = [case.samples, _denoise(case.samples)]
    if case.shot.outliers is not None:
        results.append(_denoise(median_filter(case.samples, 3, axes=(0, 1))))
    elif case.shot.stripes is not None:
        results.append(_denoise(case.samples, stripes="remove"))
    return [_at_best_sigma(case), *(score(case, each) for each in results)]


def kinds(pool: ProcessPoolExecutor) -> None:
    def rows() -> Iterator[list[object]]:
        leads, seeds = [], range(_REPORTING_SEED, _REPORTING_SEED + _CASES_OF_A_KIND)
        for kind in NOISY_KINDS:
            best, before, after, *median = np.mean(
                list(pool.map(partial(_figures, kind), seeds)), 0
            )
            leads.append(after - best)
            yield [kind, before, best, after, f"{leads[-1]:+.2f}", *(median or ["-"])]
        yield [
            "mean, and median",
            "",
            "",
            "",
            f"{np.mean(leads):+.2f}, {np.median(leads):+.2f}",
            "",
        ]

    print_table(
        [
            "dB",
            "input",
            "best σ given",
            "no settings",
            "lead",
            "3×3 median first, or stripes=remove",
        ],
        rows(),
    )


def _before_and_after(number: int) -> tuple[str, float, float, str, float]:
    case = case_of(ALL_KINDS[number % len(ALL_KINDS)], _REPORTING_SEED + 1000 + number)
    found = deeprest.denoise_with_details(case.samples, threads=1)
    result, codes = found.image, ", ".join(each.code for each in found.notices)
    again = deeprest.psnr(_denoise(result), result, case.peak) if number % 5 == 0 else np.nan
    return f"{case.kind}, {number}", case.psnr(case.samples), case.psnr(result), codes, again


def harm(pool: ProcessPoolExecutor) -> None:
    rows = list(pool.map(_before_and_after, range(_CASES_FOR_HARM), chunksize=10))
    harmed = [row[:4] for row in rows if row[2] < min(row[1] - _HARM, _STILL_GOOD)]
    silent = sum(after < before - _GRAVE_HARM and not codes for _, before, after, codes in harmed)
    title = f"made worse: {len(harmed)} of {len(rows)}; gravely and with no notice: {silent}"
    print_table([title, "input", "result", "notices"], harmed)
    twice = [(name, again) for name, *_, again in rows if not np.isnan(again)]
    moved = [row for row in twice if row[1] < 40]
    print_table([f"under 40 dB when denoised again: {len(moved)} of {len(twice)}", "dB"], moved)


def _change(image: Array) -> float:
    return psnr(_denoise(image), image)


def clean(pool: ProcessPoolExecutor) -> None:
    grey, unseen = list(load("grey/set12/*.png").values()), _photographs()[4:]
    kodak = list(load("*colour/*.png").values())
    sets = {
        "Set12": grey,
        "Kodak crops": kodak,
        "160×160 corners of unseen pictures": [
            x[rows, columns]
            for x in unseen
            for rows, columns in (np.s_[:160, :160], np.s_[-160:, -160:])
        ],
        "96×96 thumbnails": [
            np.asarray(Image.fromarray(x).resize((96, 96), Image.Resampling.LANCZOS))
            for x in grey + kodak
        ],
    }

    def row(name: str) -> list[object]:
        figures = np.array(list(pool.map(_change, sets[name])))
        return [name, figures.min(), f"{np.count_nonzero(figures < 42)} of {len(figures)}"]

    print_table(["clean images", "least dB against the input", "under 42 dB"], map(row, sets))


if __name__ == "__main__":
    with ProcessPoolExecutor() as workers:
        for part in chosen_parts(kinds, harm, clean):
            part(workers)

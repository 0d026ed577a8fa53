"""The whole comparison of denoisers. --plot redraws the docs' figures."""

import sys

from benchmarks import figures, kernels, quality, scale, speed


def main() -> None:
    decibels, seconds = quality.main(), speed.main()
    kernels.main()
    if "--plot" in sys.argv:
        figures.plot_quality_against_time(decibels, seconds)
        figures.draw_crops()
    scale.main()


if __name__ == "__main__":
    main()

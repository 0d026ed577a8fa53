"""Axes that the user names, as in the option `axes`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from deeprest.errors import InvalidOptionError
from deeprest.image.layout import Layout

_NAMES = {
    "X": "x col cols column columns width lon longitude",
    "Y": "y row rows height lat latitude",
    "Z": "z depth slice slices plane planes pln level",
    "T": "t time frame frames",
    "C": "c ch channel channels band bands wavelength energy",
    "S": "s rgb rgba color colour",
}
_LETTERS = {name: letter for letter, names in _NAMES.items() for name in names.split()}


def letters_of(names: Sequence[object]) -> str | None:
    """The axes that an array's own names for its dimensions mean. None if they say nothing."""
    letters = [_LETTERS.get(str(name).lower(), "Q") for name in names]
    letters = ["Q" if x in letters[n + 1 :] else x for n, x in enumerate(letters)]
    if set(letters) <= {"Q"}:
        return None
    # Whatever they are called, two of the axes are the plane.
    for wanted in (letter for letter in "XY" if letter not in letters):
        spare = next((x for x in "QZTC" if x in letters), None)
        if spare is None:
            return None
        letters[len(letters) - 1 - letters[::-1].index(spare)] = wanted
    return "".join(letters)


def channel_axis_of(axes: str | None, channel_axis: int | None) -> int | None:
    """If there are both, S holds the channels and C is an axis of the stack."""
    if axes is None:
        return channel_axis
    found = next((axes.index(letter) for letter in "SC" if letter in axes), None)
    if channel_axis is not None and (
        found is None or channel_axis not in (found, found - len(axes))
    ):
        raise InvalidOptionError(
            f"channel_axis {channel_axis} disagrees with axes={axes}. Give only one of them."
        )
    return found


def check_count(axes: str, shape: tuple[int, ...]) -> None:
    if len(axes) != len(shape):
        raise InvalidOptionError(
            f"axes: {axes} has {len(axes)} letters, but the image's shape is {shape}."
        )


def named(layout: Layout, axes: str) -> Layout:
    """The layout with these letters. Its channels must already be where they say."""
    others = "".join(x for number, x in enumerate(axes) if number != layout.channel_axis)
    return replace(layout, stack_axes=others[:-2], given_axes=axes)


def layout_with(
    axes: str, shape: tuple[int, ...], dtype: np.dtype[Any], alpha: bool | None
) -> Layout:
    """The layout of a bare array. By default, two or four colour samples end in alpha."""
    check_count(axes, shape)
    axis = channel_axis_of(axes, None)
    if alpha is None:
        alpha = "S" in axes and shape[axes.index("S")] in (2, 4)
    separate = "C" in axes and "S" not in axes
    return named(Layout.known(shape, dtype, axis, alpha, separate), axes)


def working_axes(layout: Layout) -> str:
    """The axes' letters, with Y and X on the plane that is worked on.

    A volume that is one voxel high or wide is a single slice, such as a coronal one.
    """
    axes = layout.axes
    if layout.given_axes or axes.count("Z") != 1 or layout.size.count(1) != 1:
        return axes
    if layout.shape[axes.index("Z")] == 1:
        return axes
    return axes.translate(str.maketrans("ZYX", "YZX" if layout.size[0] == 1 else "YXZ"))


def standard_order(layout: Layout) -> list[int] | None:
    """The axes' order with height and width after the stack's, if they do not lie there."""
    axes = working_axes(layout)
    others = [n for n in range(len(axes)) if n != layout.channel_axis]
    order = sorted(others, key=lambda n: axes[n] in "YX")
    return None if order == others else order + [n for n in range(len(axes)) if n not in others]

"""Telling the user what was assumed about a stack."""

from collections.abc import Iterator
from dataclasses import dataclass

from deeprest.notices import Notice, Notices
from deeprest.stacks.runs import Axis, Division

_NOUNS = {"T": "frames", "Z": "slices", "C": "channels"}
_SHARED_NOISE = "Neighbours have much of their noise in common, so they cannot help each other."


@dataclass(frozen=True)
class StackReport:
    """What was assumed about a stack's axes, and along which of them frames helped each other."""

    # A letter for each axis, as the header or the user named it, and Q where neither did.
    axes: str
    # The letters of the axes along which neighbours helped each other.
    across: str
    description: str
    # The letter of the axis along which a transform was learned, if there is one.
    series: str = ""


def _noun(axis: Axis) -> str:
    return f"{len(axis.noise)} {_NOUNS.get(axis.letter, 'pages')}"


def _turns(axis: Axis) -> str:
    return f"The {_noun(axis)} alternate between {axis.period} sources, which were kept apart."


def _sentences(axis: Axis, helped: bool) -> Iterator[str]:
    if axis.period > 1:
        yield _turns(axis)
    if not axis.related:
        yield f"The {_noun(axis)} were taken as unrelated, and denoised one at a time."
    elif helped and len(axis.runs) == axis.period:
        yield f"Neighbours among the {_noun(axis)} helped each other."
    elif helped:
        yield (
            f"The {_noun(axis)} fall into {len(axis.runs)} runs, and neighbours helped each other "
            "only within a run."
        )


def describe_stack(
    axes: str, division: Division, helped: bool, series: tuple[str, int] | None = None
) -> StackReport | None:
    """`helped` is false if the noise kept related frames from helping each other.

    `series` has the letter of any axis that a transform was learned along, and its atoms.
    """
    if sum(len(pool.frames) for pool in division.pools) == 1:
        return None
    related = "".join(axis.letter for axis in division.axes if axis.related)
    sentences = [text for axis in division.axes for text in _sentences(axis, helped)]
    sentences += [_SHARED_NOISE] * bool(related and not helped)
    letter, atoms = series or ("", 0)
    if series:
        sentences.append(
            f"A transform was learned along the {_NOUNS.get(letter, 'pages')}, with {atoms} "
            f"atom{'s' * (atoms > 1)} for the whole image, and others for places that need them."
        )
    text = (
        " ".join(dict.fromkeys(sentences))
        or "Each plane was denoised without help from its neighbours."
    )
    return StackReport(axes, related * helped, text, letter)


def stack_notices(division: Division) -> Notices:
    """Alternating pages mean that the header has lost an axis, which other tools will miss too."""
    return tuple(
        Notice("frames_alternate", _turns(axis)) for axis in division.axes if axis.period > 1
    )

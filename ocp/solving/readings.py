"""Other readings of the arcs on a mesh, which blurs switches and pulses and rings after them."""

from itertools import pairwise, takewhile

import numpy as np

from ocp.model.model import Model
from ocp.numerics.batch import Array
from ocp.trajectory.arc_sequence import ArcSequence

# A mesh can blur a switch over this many of its intervals.
LONGEST_PASSAGE = 3
# Three pulses keep a rhythm if their two spacings agree to this share (empirical).
REGULAR = 0.25


def readings(model: Model, sequence: ArcSequence, edges: Array) -> list[ArcSequence]:
    """The likeliest first."""
    sharp = without_passages(model, sequence, edges)
    pulsed = with_pulses_continued(model, sharp)
    others = [sharp, simplified(model, sequence), without_singular_arcs(model, sequence)]
    first = [sequence] if pulsed is sharp else [pulsed, sequence]
    return first + [one for one in others if one.outline != sequence.outline]


def simplified(model: Model, sequence: ArcSequence) -> ArcSequence:
    """Without the bursts between a singular arc and a bound, which may have been ringing."""
    simple = sequence
    for control in range(model.m):
        runs = list(sequence.arcs_of(control))
        for (before, *_), (level, start, end), (after, *_) in zip(
            runs, runs[1:], runs[2:], strict=False
        ):
            at_break = ((model.breaks >= start) & (model.breaks <= end)).any()
            if level and not (before and after) and not at_break and model.system.linear[control]:
                simple = simple.painted(start, end, {control: 0})
    return simple


def without_passages(model: Model, sequence: ArcSequence, edges: Array) -> ArcSequence:
    """Without the short singular arcs between two bounds, which may be one switch, blurred."""
    direct = sequence
    for control in np.flatnonzero(model.system.linear).tolist():
        arcs = list(sequence.arcs_of(control))
        for (before, *_), (level, start, end), (after, *_) in zip(
            arcs, arcs[1:], arcs[2:], strict=False
        ):
            short = np.ptp(np.searchsorted(edges, [start, end])) <= LONGEST_PASSAGE
            if not level and before == -after and short:
                middle = (start + end) / 2
                direct = direct.painted(start, end, {control: before}).painted(
                    middle, end, {control: after}
                )
    return direct


def without_singular_arcs(model: Model, sequence: ArcSequence) -> ArcSequence:
    """With the bound before each in its place: a barrier leaves a control of slight effect free."""
    banged = sequence
    for control in np.flatnonzero(model.system.linear).tolist():
        for (before, *_), (level, start, end) in pairwise(sequence.arcs_of(control)):
            if not level and not sequence.modes_at(np.array((start + end) / 2))[model.m :].any():
                banged = banged.painted(start, end, {control: before})
    return banged


def with_pulses_continued(model: Model, sequence: ArcSequence) -> ArcSequence:
    """Where regular pulses give way to a singular arc, the mesh has grown too coarse for them."""
    for control in np.flatnonzero(model.system.linear & model.problem.autonomous).tolist():
        arcs = list(sequence.arcs_of(control))
        clean = list(takewhile(lambda arc: arc[0], arcs))
        pulses = np.array([arc[1:] for arc in clean[:-1] if arc[0] > 0])[-3:]
        if len(clean) == len(arcs) or len(pulses) < 3:
            continue
        spacings = np.diff(pulses[:, 1])
        if np.ptp(spacings) > REGULAR * spacings.mean():
            continue
        start, end = pulses[-1, 0], arcs[-1][1 if arcs[-1][0] > 0 else 2]
        count = max(round((end - start) / spacings.mean()), 1)
        sequence = sequence.painted(start, end, {control: -1})
        for time in np.linspace(start, end, count, endpoint=False):
            width = np.diff(pulses[1:]).mean()
            sequence = sequence.painted(time, min(time + width, end), {control: 1})
    return sequence

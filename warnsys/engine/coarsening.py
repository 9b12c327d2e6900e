"""A copy of a state for an engine whose step is a whole number of times longer."""

from dataclasses import replace

import numpy as np

from warnsys.engine.state import State
from warnsys.rain.field import RainMapper
from warnsys.rain.indices import RainIndices


def coarsen(state: State, stride: int, indices: RainIndices, mapper: RainMapper) -> State:
    """`indices` and `mapper` are those of the coarse engine."""
    copy = state.copy()
    fine_mm, coarse = copy.indices.total_mm, indices.initial_state()
    steps_back = np.arange(len(coarse.total_mm))
    fine_back = np.minimum(steps_back * stride, len(fine_mm) - 1)
    coarse.total_mm[-steps_back] = fine_mm[copy.indices.position[0] - fine_back]
    copy.indices = replace(copy.indices, total_mm=coarse.total_mm, position=coarse.position)

    field = mapper.initial_state()
    field.last_hour_mm[:] = mapper.last_hour_means(copy.field) * stride
    copy.field = replace(
        copy.field,
        last_hour_mm=field.last_hour_mm,
        position=field.position,
        assumed_mm=copy.field.assumed_mm * stride,
    )
    return copy

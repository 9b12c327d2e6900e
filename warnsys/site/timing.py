"""timing.json: what `warnsys calibrate --timing` learnt, as it is written and read."""

from collections.abc import Sequence, Sized
from datetime import datetime
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationError, model_validator

from warnsys.alerts.rules import Level
from warnsys.errors import InputError
from warnsys.hazard.index import (
    HAZARD_METRICS,
    LANDSLIDE_CHANCE,
    UNFITTED_WEIGHTS,
    RecordStorm,
    Scale,
    Timing,
    hazard_names,
    member_weights,
)
from warnsys.hazard.members import HILLSIDE_LENGTHS_M, Members
from warnsys.rain.indices import HOURLY_RAIN
from warnsys.site.schema.fields import NonNegative, Number, Positive, Table
from warnsys.text import read_text

TIMING_NAME = "timing.json"
MAX_BYTES = 64 << 20
TIME_IT = "Run `warnsys calibrate SITE --rain RECORD --timing --out DIR`, and use DIR/site.toml"
_N_MEMBERS = member_weights(UNFITTED_WEIGHTS, np.ones(len(HILLSIDE_LENGTHS_M))).size
_Points = Annotated[list[NonNegative], Field(min_length=2)]


class _TimingFile(Table):
    """The file. It holds the members themselves, so an edit of [soil] cannot put it out of step."""

    format: Literal[1] = 1
    members: dict[str, list[NonNegative]]
    usual_mm: list[NonNegative]
    rarity: _Points
    water_mm: list[_Points]
    leader: Annotated[int, Field(ge=0, lt=_N_MEMBERS)]
    most_lead: list[NonNegative | None]
    weights: list[NonNegative]
    return_years: Annotated[list[Positive], Field(min_length=2)]
    site_rarity: _Points
    zone_rarity: dict[str, _Points]
    chance_terms: tuple[Number, NonNegative] | None
    warm_up_s: NonNegative
    level_years: dict[str, Positive] = {}
    storms: list[RecordStorm] = []

    @model_validator(mode="after")
    def _fitting_together(self) -> Self:
        """The kernels check no index, and divide by the last step of each curve."""
        by_member: list[Sized] = [*self.members.values(), self.usual_mm, self.water_mm]
        curves = [(points, self.rarity) for points in self.water_mm]
        by_zone = [self.site_rarity, *self.zone_rarity.values()]
        curves += [(points, self.return_years) for points in by_zone]
        if (
            set(self.members) != set(Members._fields)
            or {len(values) for values in (*by_member, self.most_lead)} != {_N_MEMBERS}
            or len(self.weights) != UNFITTED_WEIGHTS.size
            or any(len(xs) != len(ys) for xs, ys in curves)
        ):
            raise ValueError("its lists do not fit together")
        if any(v != sorted(v) or v[-1] == v[-2] for curve in curves for v in curve):
            raise ValueError("a curve does not rise")
        if abs(sum(self.weights) - 1) > 1e-3 or min(self.members["half_life_h"]) == 0:
            raise ValueError("its weights do not sum to 1, or a half-life is zero")
        for storm in self.storms:
            datetime.fromisoformat(storm.time)
            hours = {len(values) for values in storm.indices_mm.values()}
            if HOURLY_RAIN not in storm.indices_mm or len(hours) > 1:
                raise ValueError("a storm's lists do not fit together")
        return self


def read_timing(path: Path) -> Timing:
    """Read a timing file. Raises InputError for one that is damaged, or from a later release."""
    try:
        file = _TimingFile.model_validate_json(read_text(path, max_bytes=MAX_BYTES))
    except ValidationError as error:
        fault = error.errors()[0]
        cause = f"it is no timing file that this release can use: {fault['msg']}"
        raise InputError(path, cause, TIME_IT, ".".join(map(str, fault["loc"])) or None) from None
    most_lead = np.array([np.inf if lead is None else lead for lead in file.most_lead])
    return Timing(
        Members(**{name: np.array(values) for name, values in file.members.items()}),
        Scale(np.array(file.rarity), np.array(file.water_mm), file.leader, most_lead),
        np.array(file.usual_mm),
        np.array(file.weights),
        np.array(file.return_years),
        np.array(file.site_rarity),
        {zone: np.array(points) for zone, points in file.zone_rarity.items()},
        file.chance_terms,
        file.warm_up_s,
        file.level_years,
        file.storms,
    )


def require_timing(levels: Sequence[Level], timing: Timing | None, file: Path) -> None:
    """Raise InputError if a level looks at a metric that this timing does not give."""
    lacking = set(HAZARD_METRICS).difference(hazard_names(timing))
    for level in levels:
        used = {one.metric for entry, _ in level.entries for one in entry.conditions}
        if name := min(used & lacking, default=None):
            with_events = name == LANDSLIDE_CHANCE
            cause = f"{name} needs a site that is timed{' on dated landslides' * with_events}"
            remedy = TIME_IT.replace("--timing", "--timing" + " --events FILE" * with_events)
            raise InputError(file, cause, remedy, f'level "{level.name}"')


def write_timing(path: Path, timing: Timing) -> None:
    """Write a timing file, from which `read_timing` gets the same bits."""
    file = _TimingFile(
        members={name: values.tolist() for name, values in timing.members._asdict().items()},
        usual_mm=timing.usual_mm.tolist(),
        rarity=timing.scale.rarity.tolist(),
        water_mm=timing.scale.water_mm.tolist(),
        leader=timing.scale.leader,
        most_lead=[lead if lead < np.inf else None for lead in timing.scale.most_lead.tolist()],
        weights=timing.weights.tolist(),
        return_years=timing.return_years.tolist(),
        site_rarity=timing.site_rarity.tolist(),
        zone_rarity={zone: points.tolist() for zone, points in timing.zone_rarity.items()},
        chance_terms=timing.chance_terms,
        warm_up_s=timing.warm_up_s,
        level_years=timing.level_years,
        storms=list(timing.storms),
    )
    path.write_text(file.model_dump_json() + "\n", encoding="utf-8")

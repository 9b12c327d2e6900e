"""The table of the site file that names a file of zones."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from warnsys.site.fields import FilePath, Id, NonNegative, Number, Table, Wording

SHORTEST_SECTION_M = 10
LINE_KEYS = ("section_m", "start_km", "reverse", "kilometre_posts")


class ZonesTable(Table):
    """One file of zones."""

    id: Id
    file: FilePath
    layer: str | None = None
    crs: str | None = None
    id_field: str | None = None
    name_field: Wording | None = None
    section_m: Annotated[int, Field(ge=0, le=1_000_000)] = 200  # zero keeps each line whole
    start_km: Annotated[Number, Field(ge=-1000, le=100_000)] = 0.0
    reverse: bool = False
    kilometre_posts: FilePath | None = None
    buffer_m: Annotated[NonNegative, Field(le=10_000)] | None = None
    travel_angle_deg: Annotated[Number, Field(ge=1, le=90)] = 20.0

    @model_validator(mode="after")
    def _agreeing(self) -> Self:
        if 0 < self.section_m < SHORTEST_SECTION_M:
            raise ValueError(
                f"sections of {self.section_m} m are too short"
                f"|Give `section_m` in metres, from {SHORTEST_SECTION_M} up, or 0 for whole lines"
            )
        given = [key for key in LINE_KEYS[1:] if getattr(self, key)]
        if given and self.section_m == 0:
            raise ValueError(f"`{given[0]}` does nothing when section_m = 0|Leave one of them out")
        if self.kilometre_posts and len(given) > 1:
            raise ValueError(
                f"`kilometre_posts` already settles `{given[0]}`|Leave one of them out"
            )
        return self

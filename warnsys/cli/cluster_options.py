"""The option of every command that can spread its work over a Dask cluster."""

from contextlib import AbstractContextManager, nullcontext
from typing import Annotated

import typer

from warnsys.cluster.connection import Map, connect

SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on the Dask cluster at this address, or with `local` on one started here.",
    ),
]


def job_map(scheduler: str | None, otherwise: Map = map) -> AbstractContextManager[Map]:
    return nullcontext(otherwise) if scheduler is None else connect(scheduler)

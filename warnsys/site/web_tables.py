"""Who may use the page and its API."""

import re
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from warnsys.site.fields import FilePath, Table

MAX_NAME_CHARACTERS = 100


def _check_name(text: str) -> str:
    name = " ".join(text.split())
    if not name or len(name) > MAX_NAME_CHARACTERS or not name.isprintable():
        raise ValueError(f"the name cannot be used|Give 1 to {MAX_NAME_CHARACTERS} characters")
    return name


def _check_host(text: str) -> str:
    name = text.lower().removesuffix(".")
    if not re.fullmatch(r"[a-z0-9_-]+(\.[a-z0-9_-]+)*", name):
        remedy = 'Write it as "slopes.example.org", with no scheme, port or wildcard'
        raise ValueError(f'"{text}" is no host name|{remedy}')
    return name


HostNames = Annotated[
    list[Annotated[str, AfterValidator(_check_host)]],
    BeforeValidator(lambda value: value if isinstance(value, list) else [value]),
]


class OperatorTable(Table):
    name: Annotated[str, AfterValidator(_check_name)]
    token_env: str | None = None
    token_file: FilePath | None = None
    read_only: bool = False

    @model_validator(mode="after")
    def _one_token(self) -> Self:
        if bool(self.token_env) == bool(self.token_file):
            raise ValueError("an operator needs one token|Give either `token_env` or `token_file`")
        return self

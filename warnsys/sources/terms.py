"""Whom to credit for open data, and on what terms it may be used."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    """A source's name, the credit to show wherever its data are, its licence, and a link."""

    name: str
    credit: str
    licence: str
    url: str

    @property
    def credit_line(self) -> str:
        """The credit with its link, as the site key `credits` holds it."""
        return f"{self.credit} {self.url}"

    def __str__(self) -> str:
        return f"{self.name}: {self.credit_line}\n  {self.licence}"


OPEN_METEO = Terms(
    "Open-Meteo",
    "Weather data by Open-Meteo.com (CC BY 4.0), processed by warnsys.",
    "The free service is for non-commercial use only. Any other use needs a paid key.",
    "https://open-meteo.com/",
)

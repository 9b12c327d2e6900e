"""The catalogues agree with each other, and keep to what the law allows."""

from pathlib import Path
from string import Formatter
from typing import get_args

import pytest

import warnsys
from warnsys.alerts.faults import Fault
from warnsys.messages import LANGUAGES, catalogue
from warnsys.messages.words import Words


def placeholders(language):
    """The names in each text. Languages may use different parts of one, as in `time.day`."""
    return {
        key: {field.partition(".")[0] for _, field, _, _ in Formatter().parse(text) if field}
        for key, text in catalogue(language).items()
        if not key.startswith("score.")  # for the command line, which is in English only
    }


@pytest.mark.parametrize("language", LANGUAGES[1:])
def test_a_catalogue_has_the_keys_and_placeholders_of_the_english(language):
    assert placeholders(language) == placeholders("en")


@pytest.mark.parametrize("language", LANGUAGES)
def test_every_fault_has_a_notice(language):
    for fault in get_args(Fault):
        assert "G1" in Words(language).notice(fault, ["G1"])["reason"]


def test_no_japanese_wording_uses_a_reserved_term():
    root = Path(warnsys.__file__).parent
    files = [file for kind in ("py", "js", "toml", "jinja") for file in root.rglob(f"*.{kind}")]
    files += root.parent.glob("config/*.toml")
    assert len(files) > 100
    assert root / "messages" / "ja.toml" in files
    for file in files:
        text = file.read_text(encoding="utf-8")
        assert not any(term in text for term in ("警報", "避難指示", "注意報")), file

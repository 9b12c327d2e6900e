"""What fits one SMS, and what gives way when it does not."""

import random
from typing import get_args

import pytest

from warnsys.alerts.faults import Fault
from warnsys.messages import LANGUAGES
from warnsys.messages.sms import fits_one_sms, one_sms
from warnsys.messages.words import Words


@pytest.mark.parametrize(
    ("character", "most"), [("a", 160), ("é", 160), ("[", 80), ("ê", 70), ("雨", 70), ("𠮷", 35)]
)
def test_the_room_depends_on_the_alphabet(character, most):
    assert fits_one_sms(character * most) and not fits_one_sms(character * (most + 1))


def test_one_character_outside_the_alphabet_counts_for_all():
    assert not fits_one_sms("a" * 70 + "雨")


def test_a_dash_is_made_plain_and_an_extra_is_whole_or_absent():
    text = one_sms(lambda: "km 1\u20132", ["x" * 160, "y" * 100])
    assert text == "km 1-2\n" + "y" * 100


def test_a_long_name_loses_its_middle_and_the_level_stays():
    rng = random.Random(1)
    for alphabet in ("ab", "a[", "a雨", "𠮷"):
        zone = "<" + "".join(rng.choices(alphabet, k=rng.randint(160, 300))) + ">"
        text = one_sms("{zone}: {level}".format, ["Go."], zone=zone, level="stop")
        assert fits_one_sms(text) and text.startswith("<") and ">: stop" in text


@pytest.mark.parametrize("language", LANGUAGES)
def test_a_fault_fits_and_names_what_it_affects(language):
    words = Words(language)
    for fault in get_args(Fault):
        sms = words.notice(fault, [f"G{n}" for n in range(40)], status="exercise")["sms"]
        assert fits_one_sms(sms) and sms.startswith(words.mark("exercise")) and "G0" in sms

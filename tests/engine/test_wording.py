"""What an alert tells a person, and in which order."""

from math import nan

import pytest
import shapely

from tests.engine.test_levels import play
from tests.sites import START_S, gauge, level, make_site, storm
from warnsys.alerts.zones import Zone
from warnsys.engine.advice import level_advice
from warnsys.engine.composer import Change, Composer
from warnsys.engine.wording import rarity, whereabouts
from warnsys.errors import InputError
from warnsys.messages import LANGUAGES
from warnsys.messages.sms import fits_one_sms
from warnsys.messages.words import Words
from warnsys.rain.field import Quality

PUBLIC = '[service]\npublic_url = "https://example.org/slopes/"\n'
THREE = [
    level(name, f"{{ rain_10min_mm = {mm} }}", hold="0s")
    for name, mm in (("low", 2), ("middle", 4), ("high", 6))
]


def test_each_level_has_its_advice_whether_it_rose_or_eased(tmp_path):
    site = make_site(tmp_path, PUBLIC, *THREE)

    _, alerts = play(site, [2, 4, 6, 4, 0, 0])

    assert [alert["level"] for alert in alerts] == ["low", "middle", "high", "middle", "normal"]
    for language in LANGUAGES:
        texts = [alert["text"][language] for alert in alerts]
        advice = [text["advice"] for text in texts]
        assert len(set(advice)) == 4
        assert advice[1] == advice[3] == level_advice(site, 0, "middle", language)
        for text in texts:
            assert fits_one_sms(text["sms"])
            assert Words(language).first_sentence(text["advice"]) in text["sms"]
    link = "https://example.org/slopes/#zone=all"
    assert alerts[2]["link"] == link
    assert alerts[2]["text"]["en"]["sms"].splitlines()[:3] == [
        "Landslide risk, Whole site: high since 00:30",
        "Get away from slopes and gullies now.",
        link,
    ]
    assert alerts[2]["reason"].startswith("Rain up to 00:30: 12 mm in 1 hour, 12 mm in 24 hours.")


@pytest.mark.parametrize(
    ("before", "doubt"),
    [
        ([nan] * 3 + [0] * 2, "Readings began only 30 min ago, so any earlier rain is not counted"),
        ([0] * 140 + [nan] * 6 + [0] * 9, "Some rain data is missing, so more may have fallen"),
        ([0] * 143, "Rules met"),
    ],
)
def test_a_total_of_less_than_a_day_says_so(tmp_path, before, doubt):
    _, alerts = play(make_site(tmp_path, gauge(), *THREE), [*before, 2])
    text = alerts[-1]["text"]["en"]
    rain = f"Rain up to {alerts[-1]['time'][11:16]}: 2 mm in 1 hour, 2 mm in 24 hours."
    assert text["reason"].startswith(f"{rain} {doubt}")
    assert ("2 mm in 24 h" in text["sms"]) == (doubt == "Rules met")


def test_the_rain_of_a_late_alert_is_not_given_as_that_of_now(tmp_path):
    change = Change(0, 3, START_S - 1800, Quality.OK, [], [], rain_mm=(36, 48))
    composer = Composer(make_site(tmp_path, *THREE), "a", "actual")
    text = composer.level(change, None, START_S + 4 * 3600)["text"]
    assert "Rain up to 30 Jun 23:30: 36 mm in 1 hour, 48 mm in 24 hours." in text["en"]["reason"]
    assert "6月30日 23:30までの雨量は1時間で36 mm" in text["ja"]["reason"]


@pytest.mark.parametrize(
    ("years", "ending"),
    [
        (1.2, "about once a year"),
        (6.6, "about once in 7 years"),
        (28, "about once in 30 years"),
        (1000, "less than once in 100 years"),
    ],
)
def test_rarity_has_one_digit(years, ending):
    assert rarity(Words("en"), years).endswith(ending)


@pytest.mark.parametrize(
    ("page", "link"),
    [
        ("https://a.jp", "https://a.jp/#zone=all"),
        ("https://hill.town.example", "hill.town.example/#zone=all"),
        ("https://slopes.town.hill.example", "slopes.town.hill.example"),
    ],
)
def test_a_japanese_sms_has_its_advice_and_the_longest_link_that_fits(tmp_path, page, link):
    site = make_site(tmp_path, f'[service]\npublic_url = "{page}"\n', *THREE)
    sms = play(site, [6])[1][0]["text"]["ja"]["sms"]
    assert sms.splitlines()[1:] == ["今すぐ斜面や沢から離れてください。", link]


def test_the_sites_own_advice_wins_and_unknown_is_not_safety(tmp_path):
    site = make_site(tmp_path, level("stop", "{ rain_1h_mm = 9 }", advice="Ring the depot."))
    assert level_advice(site, 0, "stop", "ja") == "Ring the depot."
    assert level_advice(site, 0, "unknown", "en").startswith("Do not take this for safety")
    assert level_advice(site, None, "renamed", "en").startswith("Get away")


def test_a_slope_rule_tells_the_rain_first_and_the_model_last(tmp_path):
    _, alerts = play(make_site(tmp_path, gauge()), storm(1, dry_steps=0))
    reason = alerts[-1]["reason"]
    places = [reason.index(one) for one in ("Rain up to ", "weakest slope", "Rules met", "Model: ")]
    assert places == sorted(places)
    assert "link" not in alerts[-1]


@pytest.mark.parametrize(
    ("span_m", "x", "y", "english", "japanese"),
    [
        ((12000, 12400), 350, 80, "near km 12.35, 80 m north of the line", "12k350m付近、路線の北"),
        ((12000, 12800), 100, 0, "at km 12.20", "12k200m付近です"),  # by kilometre posts
        ((-400, 0), 430, -40, "near km 0.00, 50 m south-east of", "0k000m"),
        ((-400, 0), 100, 0, "at km -0.30", "-0k300m"),
        (None, -100, 0, "300 m west of the zone's centre", "西へ約300 m"),
    ],
)
def test_the_weakest_slope_is_placed_by_kilometre(span_m, x, y, english, japanese):
    zone = Zone("a", "a", {}, slice(None), shapely.LineString([(0, 0), (400, 0)]), span_m=span_m)
    assert english in whereabouts(Words("en"), zone, x, y)
    assert japanese in whereabouts(Words("ja"), zone, x, y)


@pytest.mark.parametrize("url", ["example.org", "https://a:b@example.org", "https://a.org/#x"])
def test_a_public_url_that_makes_no_link_is_refused(tmp_path, url):
    with pytest.raises(InputError, match="public_url"):
        make_site(tmp_path, f'[service]\npublic_url = "{url}"\n')

"""Every warning that can stand in a report is translated."""

import ast
import pickle
import re
import zipfile
from pathlib import Path

import pytest

import warnsys
from tests.sites import HALVES, gauge, level, write_rain, write_site
from warnsys.messages import catalogue
from warnsys.terrain.vectors import read_features
from warnsys.warning_text import joined, warning

PACKAGE = Path(warnsys.__file__).parent
# These warn only on the command line or in the daemon's log, which are in English.
NEVER_IN_A_REPORT = {
    "cli/commands/score.py",
    "cli/output.py",
    "newsite/building.py",
    "simulation.py",
    "site/brokers.py",
    "site/description.py",
    "site/gauges.py:live_warnings",
    "site/loading.py:daemon_site",
    "site/site.py:daemon_warnings",
    "verification/replay_results.py",
    "verification/spatial.py",
    "verification/temporal.py",
}
OF_WARNINGS = re.compile(r"((?<!say_)warnings|cautions|\.warn)(\.append|\.extend)?$")
JAPANESE = re.compile("[ぁ-鿿]")


def is_text(node):
    """Whether it is literal text, or a list or the like that holds some."""
    if isinstance(node, ast.Constant | ast.JoinedStr):
        return isinstance(getattr(node, "value", ""), str)
    parts = [*getattr(node, "elts", ()), getattr(node, "elt", None)]
    return any(part and is_text(part) for part in parts)


def untranslated(source):
    """The names under which a module puts plain text among warnings, or declares that it may."""
    for top in ast.parse(source).body:
        for node in ast.walk(top):
            match node:
                case ast.Call(func=name, args=[value]) | ast.AugAssign(target=name, value=value):
                    if is_text(value) and OF_WARNINGS.search(ast.unparse(name)):
                        yield getattr(top, "name", "")
                case (
                    ast.AnnAssign(target=name, annotation=kind)
                    | ast.arg(arg=name, annotation=kind)
                    | ast.FunctionDef(name=name, returns=kind)
                ) if kind:
                    name = name if isinstance(name, str) else ast.unparse(name)
                    if OF_WARNINGS.search(name) and "[str]" in ast.unparse(kind):
                        yield name


@pytest.mark.parametrize(
    "source",
    [
        'warnings.append("Look out.")',
        'self.warnings += [f"{name} is odd."]',
        'remarks.warn("Look out.")',
        "def soil_warnings() -> list[str]: ...",
        "warnings: list[str] = []",
    ],
)
def test_a_plain_warning_is_found(source):
    assert list(untranslated(source))


def test_no_module_has_a_plain_warning_or_a_key_that_the_catalogue_lacks():
    found, keys = set(), set()
    for file in PACKAGE.rglob("*.py"):
        module, source = file.relative_to(PACKAGE).as_posix(), file.read_text(encoding="utf-8")
        keys.update(re.findall(r'(?<![.\w])warning\(\s*"(\w+)"', source))
        if module not in NEVER_IN_A_REPORT and re.search(r"warnings|cautions|\.warn\(", source):
            found.update(f"{module}:{name}" for name in untranslated(source))
    assert found <= NEVER_IN_A_REPORT, "Word it with `warning`, and declare it as `Translated`"
    assert len(keys) > 100 and {f"warning.{key}" for key in keys} <= set(catalogue("en"))


def test_no_japanese_warning_is_left_in_english():
    for key, text in catalogue("ja").items():
        if key.startswith("warning.") and re.search(r"[a-z]+ [a-z]+ ", text):
            assert JAPANESE.search(text), key


def test_the_parts_of_a_warning_are_translated_also_on_another_machine():
    sent = pickle.dumps(warning("thin_months", months=joined([warning("month_1")] * 3, 2)))
    text = pickle.loads(sent)
    assert "of January, January and 1 more," in text
    assert text.by_language["ja"].startswith("1月、1月 ほか1件の記録")


def test_a_warning_about_a_file_in_a_zip_names_the_zip(tmp_path):
    place = "<Placemark><Point><coordinates>130,33</coordinates></Point></Placemark>"
    with zipfile.ZipFile(tmp_path / "town.kmz", "w") as archive:
        archive.writestr("doc.kml", f"<kml><Document><NetworkLink/>{place}</Document></kml>")
    read_features(tmp_path / "town.kmz", "EPSG:6671", warnings=(warnings := []))
    assert warnings[0].by_language["ja"].startswith("town.kmz には")


@pytest.mark.parametrize(
    "command", [["replay"], ["scenarios"], ["rules", "--duration", "1h", "--start", "site"]]
)
def test_a_japanese_sites_report_warns_in_japanese(cli, tmp_path, command):
    rule = level("stop", "{ rain_1h_mm = 9 }")
    site = write_site(
        tmp_path, gauge(), HALVES + "undercut_m = 5\nbuffer_m = 9\n", rule, top='language = "ja"'
    )
    rain = write_rain(tmp_path / "rain.csv", a=[1, None, 1])
    done = cli(*command, site, "--rain", rain, "--out", tmp_path / "out")
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    listed = "".join(re.findall(r'<li lang="ja">(.*?)</li>', page))
    assert "undercut_m adds nothing" in done.err and "undercut_m の効果がありません" in listed
    assert not re.search(r"[a-z]+ [a-z]+ ", listed)

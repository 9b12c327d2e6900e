"""The check of CAP documents finds each kind of flaw, and agrees with the standard's schema."""

import copy
from itertools import product

import pytest
from lxml import etree

from tests.cap_rules import NAMESPACE, TEXTS, assert_valid_cap

GOOD = f"""<alert xmlns="{NAMESPACE}">
<identifier>hill-1</identifier><sender>warnsys.hill</sender><sent>2026-07-01T21:00:00+09:00</sent>
<status>Test</status><msgType>Alert</msgType><scope>Restricted</scope>
<restriction>Operators</restriction><note>A test</note><references>a,b,c</references>
<info><language>ja-JP</language><category>Geo</category><event>Landslide</event>
<responseType>Monitor</responseType><urgency>Future</urgency><severity>Minor</severity>
<certainty>Likely</certainty><onset>2026-07-01T12:00:00-00:00</onset><senderName>hill</senderName>
<headline>Slow</headline><description>Rain</description><instruction>Wait</instruction>
<parameter><valueName>kind</valueName><value>level</value></parameter>
<area><areaDesc>Cutting</areaDesc><polygon>1,1 1,2 2,2 1,1</polygon>
<geocode><valueName>zone</valueName><value>all</value></geocode></area></info></alert>"""
STATUS, TYPE = "<status>Test</status>", "<msgType>Alert</msgType>"
FLAWS = {
    "order": (STATUS + TYPE, TYPE + STATUS),
    "missing": (STATUS, ""),
    "twice": (STATUS, STATUS * 2),
    "unknown element": (STATUS, STATUS + "<colour>red</colour>"),
    "element in a text": ("Cutting", "<value>Cutting</value>"),
    "text in a block": ("<area>", "<area>here"),
    "text between elements": ("</areaDesc>", "</areaDesc>here"),
    "attribute": ("<info>", '<info id="1">'),
    "version": ("cap:1.2", "cap:1.1"),
    "code": ("Minor", "minor"),
    "language": ("ja-JP", "ja_JP"),
    "Z": ("-00:00", "Z"),
    "fraction of a second": (":00+09", ":00.5+09"),
    "seconds in an offset": ("+09:00", "+09:18:59"),
    "offset": ("+09:00", "+15:00"),
    "date": ("07-01T21", "02-30T21"),
}


def passes(root):
    try:
        assert_valid_cap(root)
    except AssertionError:
        return False
    return True


def variants():
    """The good document with each element dropped, doubled, moved up, or given another text."""
    texts = sorted({word for codes in TEXTS.values() for word in codes.split("|")})
    places = range(1, len(list(etree.fromstring(GOOD).iter())))
    for place, change in product(places, ["drop", "double", "move", *texts]):
        root = etree.fromstring(GOOD)
        element = list(root.iter())[place]
        if change == "drop":
            element.getparent().remove(element)
        elif change == "double":
            element.addnext(copy.deepcopy(element))
        elif change != "move":
            element.text = change
        elif element.getprevious() is not None:
            element.getprevious().addprevious(element)
        yield root


def test_a_good_document_passes():
    assert_valid_cap(etree.fromstring(GOOD))


@pytest.mark.parametrize("flaw", FLAWS)
def test_a_flaw_is_found(flaw):
    assert not passes(etree.fromstring(GOOD.replace(*FLAWS[flaw])))


def test_the_schema_gives_the_same_verdicts(shared):
    schema = etree.XMLSchema(file=shared / "data/cap/CAP-v1.2.xsd")
    flawed = [etree.fromstring(GOOD.replace(*change)) for change in FLAWS.values()]
    for root in [*flawed, *variants()]:
        assert passes(root) == schema.validate(root), etree.tostring(root)

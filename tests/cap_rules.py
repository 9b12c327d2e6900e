"""The structure that CAP 1.2 gives an alert: its elements, their order, codes and formats."""

import re
from datetime import datetime

NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2"

# The children of each block, in order. As in a regular expression, ? * and + tell how many.
CHILDREN = {
    "alert": "identifier sender sent status msgType source? scope restriction? addresses? code*"
    " note? references? incidents? info*",
    "info": "language? category+ event responseType* urgency severity certainty audience?"
    " eventCode* effective? onset? expires? senderName? headline? description? instruction? web?"
    " contact? parameter* resource* area*",
    "resource": "resourceDesc mimeType size? uri? derefUri? digest?",
    "area": "areaDesc polygon* circle* geocode* altitude? ceiling?",
} | dict.fromkeys(("eventCode", "parameter", "geocode"), "valueName value")
TIMES = ("sent", "effective", "onset", "expires")
TEXTS = {
    "status": "Actual|Draft|Exercise|System|Test",
    "msgType": "Ack|Alert|Cancel|Error|Update",
    "scope": "Private|Public|Restricted",
    "language": "[A-Za-z]{1,8}(-[A-Za-z0-9]{1,8})*",
    "category": "CBRNE|Env|Fire|Geo|Health|Infra|Met|Other|Rescue|Safety|Security|Transport",
    "responseType": "AllClear|Assess|Avoid|Evacuate|Execute|Monitor|None|Prepare|Shelter",
    "urgency": "Expected|Future|Immediate|Past|Unknown",
    "severity": "Extreme|Minor|Moderate|Severe|Unknown",
    "certainty": "Likely|Observed|Possible|Unknown|Unlikely",
    "size": "[0-9]+",
    **dict.fromkeys(("altitude", "ceiling"), r"[-+]?[0-9]+(\.[0-9]*)?"),
    **dict.fromkeys(TIMES, "[0-9]{4}(-[0-9]{2}){2}T[0-9]{2}(:[0-9]{2}){2}[-+][0-9]{2}:[0-9]{2}"),
}


def assert_valid_cap(root):
    """Fail unless the parsed document has the structure of a CAP 1.2 alert."""
    assert _name(root) == "alert"
    for element in root.iter():
        name, text = _name(element), element.text or ""
        assert not element.attrib, f"<{name}> has attributes"
        assert not (element.tail or "").strip(), f"text follows <{name}>"
        found = "".join(f"{_name(child)} " for child in element)
        allowed = re.sub(r"(\w+)([?*+]?) ?", r"(\1 )\2", CHILDREN.get(name, ""))
        assert re.fullmatch(allowed, found), f"<{name}> holds {found}"
        pattern = r"\s*" if name in CHILDREN else TEXTS.get(name, "(?s).*")
        assert re.fullmatch(pattern, text), f"<{name}> says {text!r}"
        assert name not in TIMES or _is_a_time(text), f"<{name}> says {text!r}"


def _name(element):
    namespace, _, name = element.tag.rpartition("}")
    assert namespace == "{" + NAMESPACE, f"<{name}> is outside CAP's namespace"
    return name


def _is_a_time(text):
    try:
        return abs(datetime.fromisoformat(text).utcoffset().total_seconds()) <= 14 * 3600
    except ValueError:
        return False

"""The words of alerts that are about the service itself, and not about a slope."""

from collections.abc import Sequence
from typing import Literal

from warnsys.alerts.wording import Words

Fault = Literal[
    "no_data",
    "gauge_silent",
    "gauge_blocked",
    "radar_silent",
    "storage",
    "channel",
    "broker",
    "model",
    "state_rebuilt",
]

# Headline, reason and advice, each in English and Japanese.
_NOTICES = {
    "no_data": (
        ("No rain data", "雨量データなし"),
        (
            "No usable gauge serves {}. No level will fall there until data returns.",
            "{}で使える雨量計がありません。データが戻るまで段階は下がりません。",
        ),
        (
            "Do not take silence for safety. Use other rain reports, and check gauges and links.",
            "安全とは判断せず、他の雨量情報を使い、雨量計と通信を確認してください。",
        ),
    ),
    "gauge_silent": (
        ("Gauge silent", "雨量計の欠測"),
        (
            "Readings are missing from {}. Any gauges nearby stand in.",
            "{}の観測値がありません。近くに雨量計があれば、その値で補います。",
        ),
        ("Check its power and link.", "電源と通信を確認してください。"),
    ),
    "gauge_blocked": (
        ("Gauge may be blocked", "雨量計の詰まりの疑い"),
        (
            "No rain at {} while it rains around it. Its zeros count as missing.",
            "周囲で雨が続く中、{}は雨を観測していません。欠測として扱います。",
        ),
        ("Check its funnel.", "受水口を確認してください。"),
    ),
    "radar_silent": (
        ("Radar silent", "レーダー雨量の欠測"),
        (
            "No new grid has come into {}. Any gauges go on alone.",
            "{}に新しいデータが届いていません。雨量計があれば、その値だけで計算します。",
        ),
        (
            "Rain between the gauges can go unseen. Check the download.",
            "雨量計の間の雨を見逃すおそれがあります。データの取得を確認してください。",
        ),
    ),
    "storage": (
        ("Readings cannot be stored", "観測値を保存できません"),
        (
            "The store cannot be written ({}), so levels are not being updated.",
            "保存先に書き込めないため（{}）、段階を更新できません。",
        ),
        (
            "Free space on the disk. Until then use other rain reports.",
            "ディスクの空きを確保してください。それまでは他の雨量情報を使ってください。",
        ),
    ),
    "channel": (
        ("Alerts are not getting through", "通知が届いていません"),
        ("Delivery keeps failing on {}.", "{}への配信に失敗し続けています。"),
        ("Tell its readers by other means.", "その受信者には別の手段で連絡してください。"),
    ),
    "broker": (
        ("Readings are being missed", "観測値を受信できていません"),
        (
            "A broker does not pass on all readings ({}). The rain may be more than is shown.",
            "ブローカーから観測値の一部が届いていません（{}）。実際の雨量は表示より多いおそれがあります。",
        ),
        (
            "Use other rain reports until it is mended.",
            "復旧するまで他の雨量情報を使ってください。",
        ),
    ),
    "model": (
        ("The model has stopped", "計算が止まっています"),
        (
            "A step failed ({}), so levels are not being updated.",
            "計算に失敗したため（{}）、段階を更新できません。",
        ),
        (
            "Use other rain reports, and read the service's log.",
            "他の雨量情報を使い、サービスのログを確認してください。",
        ),
    ),
    "state_rebuilt": (
        ("Soil state rebuilt", "土中水分を再計算しました"),
        (
            "The soil state was worked out again from the stored readings ({}). Levels were kept.",
            "保存された観測値から土中水分を再計算しました（{}）。段階は引き継いでいます。",
        ),
        ("", ""),
    ),
    "heartbeat": (
        ("Channel check", "配信確認"),
        (
            "This message only shows that alerts can reach you. It says nothing of the slopes.",
            "通知が届くことを確認するためのメッセージです。斜面の状態を示すものではありません。",
        ),
        ("No action is needed.", "対応は不要です。"),
    ),
}
_RESOLVED = (
    ("Resolved: {}", "復旧：{}"),
    ("This fault has ended.", "この障害は解消しました。"),
)


def notice_text(
    words: Words, notice: str, affected: Sequence[str], *, resolved: bool = False
) -> dict[str, str]:
    headline, reason, advice = (words.pick(pair) for pair in _NOTICES[notice])
    if resolved:
        headline, reason = (words.pick(pair).format(headline) for pair in _RESOLVED)
        return {"headline": headline, "reason": reason, "advice": ""}
    reason = reason.format(words.listing(affected))
    return {"headline": headline, "reason": reason, "advice": advice}

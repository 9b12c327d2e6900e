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
    "behind",
    "clock_behind",
    "state_rebuilt",
    "level_possible",
    "inspection_lapsed",
    "clock_changed",
    "restored",
]
# These tell of something that has happened, so they are never resolved. They stand until someone
# acknowledges them, but for `state_rebuilt`, which asks nothing of anyone.
EVENTS = ("state_rebuilt", "level_possible", "inspection_lapsed", "clock_changed", "restored")
# Their `affected` are zones.
ABOUT_ZONES = ("no_data", "level_possible", "inspection_lapsed")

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
            "Little or no rain at {} while it rains around it. Its readings are not believed.",
            "周囲で雨が続く中、{}はほとんど雨を観測していません。その値は信頼できません。",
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
    "storage_damaged": (
        ("The store is damaged", "保存データが壊れています"),
        (
            "The store cannot be used ({}), so levels are not being updated.",
            "保存データを使えないため（{}）、段階を更新できません。",
        ),
        (
            "Check the disk, and restore a backup. Until then use other rain reports.",
            "ディスクを点検し、バックアップから復元してください。それまでは他の雨量情報を使ってください。",
        ),
    ),
    "storage_other": (
        ("Readings cannot be stored", "観測値を保存できません"),
        (
            "The store cannot be written ({}), so levels are not being updated.",
            "保存先に書き込めないため（{}）、段階を更新できません。",
        ),
        (
            "Check the disk and the folder's permissions. Until then use other rain reports.",
            "ディスクとフォルダーの権限を確認してください。それまでは他の雨量情報を使ってください。",
        ),
    ),
    "behind": (
        ("Warnings are running late", "判定が遅れています"),
        (
            "The last step that is done ended at {}, so levels are out of date.",
            "最後に計算できたのは{}までで、段階は最新ではありません。",
        ),
        (
            "Use other rain reports, and check the machine's load.",
            "他の雨量情報を使い、サーバーの負荷を確認してください。",
        ),
    ),
    "clock_behind": (
        ("The machine's clock has gone back", "サーバーの時計が戻りました"),
        (
            "It is {} behind the time that the service has kept, and is not followed.",
            "サービスの時刻より{}遅れているため、時計には従っていません。",
        ),
        (
            "Check the clock and its time server. The times in alerts may be wrong.",
            "時計と時刻同期を確認してください。通知の時刻が誤っているおそれがあります。",
        ),
    ),
    "clock_changed": (
        ("The time has jumped", "時刻が飛びました"),
        (
            "The service's time has moved by {}. Rain in a time that was skipped is not known.",
            "サービスの時刻が{}動きました。飛ばされた時間の雨量は不明です。",
        ),
        (
            "Check the machine's clock, unless the service was off for that long.",
            "その間サービスが停止していたのでなければ、サーバーの時計を確認してください。",
        ),
    ),
    "restored": (
        ("The record has a hole", "記録に欠落があります"),
        (
            "The store was restored or replaced. What happened after {} is not in it.",
            "保存データが復元または交換されました。{}より後の記録はありません。",
        ),
        (
            "Confirm each zone's level with those who acted on it, and raise any that is missing.",
            "各区域の段階を担当者に確認し、失われたものは引き上げてください。",
        ),
    ),
    "level_possible": (
        ("A level may have been reached", "基準に達していたおそれがあります"),
        (
            "Rain that came late, or whose time or place is in doubt, may have met a higher level "
            "in {}.",
            "遅れて届いた雨量や時刻・場所が不確かな雨量により、{}で上位の基準に達していたおそれがあります。",
        ),
        (
            "Check other rain reports, and inspect the slopes or raise the level.",
            "他の雨量情報を確認し、斜面を点検するか段階を引き上げてください。",
        ),
    ),
    "inspection_lapsed": (
        ("An inspection no longer counts", "点検が無効になりました"),
        (
            "The conditions have returned in {}, or may have, since it was inspected.",
            "{}では、点検の後に再び基準に達したか、そのおそれがあります。",
        ),
        (
            "The level stands. Inspect and release it again once they have ended.",
            "段階は継続します。基準を下回ったら、もう一度点検して解除してください。",
        ),
    ),
    "channel": (
        ("Alerts are not getting through", "通知が届いていません"),
        (
            "Delivery is failing or far behind on {}.",
            "{}への配信が失敗しているか、大きく遅れています。",
        ),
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

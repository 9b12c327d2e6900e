"""The words of a replay's report, in English and Japanese."""

from datetime import datetime

from warnsys.alerts.wording import Words
from warnsys.site.loading import Site

PHRASES = {
    "title": ("Slope replay: {site}", "斜面の再現計算：{site}"),
    "period": ("{start} to {end} ({zone})", "{start}～{end}（{zone}）"),
    # What happened
    "happened": ("What happened", "概要"),
    "rain_fell": (
        "Over {span}, {total} of rain fell on the site, with up to {peak} in one hour",
        "{span}の総雨量は全域平均で{total}、1時間雨量は最大{peak}でした",
    ),
    "no_rain": ("No rain was recorded in {span}", "{span}の間、雨は記録されませんでした"),
    "but_missing": (
        "; but rain data is missing for {span}, so more may have fallen",
        "（ただし{span}は欠測のため、実際はこれより多い可能性があります）",
    ),
    "lone_rose": ("{zone} reached {level} on {time}", "{zone}は{time}に「{level}」に達しました"),
    "zones_rose": (
        "{count} of {total} zones rose above normal{top}; "
        "{zone} was the first to reach {level}, on {time}",
        "{total}区域のうち{count}区域で段階が上がり{top}、{time}に{zone}が最初に「{level}」に達しました",
    ),
    "top": (", {count} to their top level", "（うち{count}区域は最高段階）"),
    "none_rose": ("No level was raised", "段階が上がった区域はありません"),
    "but_unknown": (
        "; {count} could not be judged for some or all of the time",
        "（{count}は、判定できない時間がありました）",
    ),
    "one_zone": ("1 zone", "1区域"),
    "many_zones": ("{count} zones", "{count}区域"),
    "unstable": (
        "The lowest safety factor was {fs}, and {area} ({share} of the computed ground) "
        "was unstable at some time",
        "最小安全率は{fs}で、{area}（計算範囲の{share}）が一度は不安定になりました",
    ),
    "stable": (
        "No computed slope became unstable: the lowest safety factor was {fs}",
        "計算範囲に不安定になった斜面はなく、最小安全率は{fs}でした",
    ),
    "total_rain": ("Rain, site mean", "総雨量（全域平均）"),
    "peak_rain": ("Most in one hour", "最大1時間雨量"),
    "fs_min": ("Lowest safety factor", "最小安全率"),
    "ever_unstable": ("Unstable at some time", "不安定になった面積"),
    "zones_raised": ("Zones above normal", "段階が上がった区域"),
    # Trust
    "trust": ("How far to trust it", "結果の信頼性"),
    "missing": ("Time without rain data (worst zone)", "雨量の欠測時間（区域別の最大）"),
    "not_computed": ("Cells with no result", "計算できなかったセル"),
    "strengthened_share": (
        "Cells whose cohesion was raised so that they stand at rest",
        "無降雨時に安定するよう粘着力を割り増したセル",
    ),
    "forecast": ("Rules that look ahead assume", "先読みに使った雨量"),
    "persistence": ("that the last hour's rain goes on", "直近1時間の雨が続くと仮定"),
    "perfect": ("a perfect forecast, which nobody has", "完全な予報（実運用では得られません）"),
    "nothing": ("none", "なし"),
    "in_english": ("", "以下は計算時の注意事項です（英語）。"),
    "caveat": (
        "These are the results of a model of shallow slides, not observations. "
        "Soil and thresholds must be calibrated for each site.",
        "表層崩壊のモデルによる計算結果であり、観測値ではありません。"
        "土質と基準値は現地ごとの調整が必要です。",
    ),
    # Maps
    "maps": ("Where", "分布図"),
    "zone_map": ("Highest level of each zone", "区域ごとの最も高い段階"),
    "fs_map": ("Lowest safety factor (unstable below 1)", "最小安全率（1未満は不安定）"),
    "initial_map": ("Safety factor before the rain", "降雨前の安全率"),
    "water_map": ("Highest water table, as a share of soil depth", "最高地下水位（土層厚比）"),
    "strengthened_map": ("Where cohesion was raised", "粘着力を割り増した範囲"),
    "as_given": ("as given", "設定値のまま"),
    "raised": ("raised to stand at rest", "割り増し"),
    # The course
    "course": ("When", "時間経過"),
    "rain_axis": ("Rain, site mean (mm in {span})", "全域平均雨量（{span}あたりmm）"),
    "fs_axis": ("Lowest safety factor in any zone", "全区域の最小安全率"),
    "levels_axis": ("Level", "段階"),
    "every_zone": ("Worst of all {count}", "全{count}区域の最悪"),
    "no_data": ("no rain data, or not judged", "雨量データなし・判定不能"),
    "degraded": ("a gap in the rain data still matters", "雨量の欠測の影響あり"),
    "binned": ("Each {span} shows its worst moment.", "{span}ごとの最悪値を示します。"),
    "worst_zones": (
        "The {count} worst zones are drawn; the table has all.",
        "段階の高い{count}区域を示します。全区域は表にあります。",
    ),
    # Tables
    "zones": ("Zones, worst first", "区域（段階の高い順）"),
    "zone": ("Zone", "区域"),
    "highest": ("Highest level", "最も高い段階"),
    "from": ("First reached", "到達時刻"),
    "hours_there": ("Hours there", "その段階の時間 (h)"),
    "at_end": ("At the end", "終了時"),
    "most_unstable": ("Most unstable area", "最大不安定面積"),
    "hours_missing": ("Hours without data", "欠測 (h)"),
    "computed": ("Computed", "計算範囲"),
    "manual": (
        "Unless inspections were assumed, {levels} stays to the end: only an inspection ends it.",
        "「{levels}」は点検後に解除されるため、点検を仮定しない限り終了時まで続きます。",
    ),
    "alerts": ("Alerts ({count})", "通知（{count}件）"),
    "no_alerts": ("No alert would have been sent.", "通知はありませんでした。"),
    "gravest": (
        "These are the {count} gravest. All are in {file}.",
        "重大な{count}件を示します。全件は{file}にあります。",
    ),
    "time": ("Time", "時刻"),
    "change": ("Change", "変化"),
    "reason": ("Reason", "理由"),
    # The ledger
    "ledger": ("Where the rain went", "水収支"),
    "term": ("Term", "項目"),
    "of_rain": ("Share of the rain", "降雨比"),
    "rain": ("Rain", "降雨"),
    "storage_change": ("Change in the soil's water", "土中の貯留量の変化"),
    "bedrock": ("Into the bedrock", "基盤への浸透"),
    "drying": ("Drying", "乾燥"),
    "edge": ("Off the map", "範囲外への流出"),
    "stream": ("Into streams", "渓流への流出"),
    "hollow": ("Into closed hollows", "凹地への流入"),
    "held": ("Held while rain data was missing", "欠測中に状態を固定した分"),
    "closure": (
        "Each term is summed on its own. Together they differ from the rain by {gap} mm.",
        "各項目は個別に集計しています。合計と降雨の差は{gap} mmです。",
    ),
    "assumed": (
        "The rain includes what was assumed while data was missing.",
        "降雨には欠測中に仮定した雨量を含みます。",
    ),
    # Inputs
    "inputs": ("Inputs", "入力と計算条件"),
    "version": ("Version", "バージョン"),
    "grid": ("Grid", "格子"),
    "cells": ("{cells} cells of {x} × {y} m", "{x} × {y} m、{cells}セル"),
    "steps": ("Steps", "時間刻み"),
    "steps_of": ("{count} of {span}", "{span} × {count}"),
    "file": ("File", "ファイル"),
}


class Phrases(Words):
    """The site's language, with its names and its local time."""

    def __init__(self, site: Site) -> None:
        super().__init__(site.settings.language)
        self._site = site

    def __call__(self, phrase: str, /, **values: object) -> str:
        counts = {key: f"{v:,}" if isinstance(v, int) else v for key, v in values.items()}
        return self.pick(PHRASES[phrase]).format(**counts)

    def zone(self, number: int) -> str:
        zone = self._site.zones[number]
        return self.own(zone.names) or zone.id

    def rank(self, rank: int) -> str:
        levels = self._site.levels
        return self.level(levels[rank - 1].name if rank else "normal", levels)

    @property
    def unknown(self) -> str:
        return self.level("unknown", [])

    def when(self, time_s: float) -> str:
        moment = datetime.fromtimestamp(time_s, self._site.settings.zone_info)
        clock = f"{moment:%H:%M:%S}" if moment.second else f"{moment:%H:%M}"
        japanese = f"{moment.year}年{moment.month}月{moment.day}日"
        return f"{self.pick((f'{moment.day} {moment:%b %Y},', japanese))} {clock}"


def per_cent(share: float) -> str:
    """Rounding never makes a little into nothing, or nearly all into all."""
    if 0 < share < 0.001:
        return "< 0.1%"
    return "> 99.9%" if 0.999 < share < 1 else f"{share:.1%}".replace(".0%", "%")


def area(area_m2: float) -> str:
    if area_m2 >= 1e7:
        return f"{area_m2 / 1e6:,.1f} km²"
    return f"{area_m2 / 1e4:,.1f} ha" if area_m2 >= 1e5 else f"{area_m2:,.0f} m²"


def safety_factor(fs: float) -> str:
    """An unstable slope never reads as 1.00."""
    return f"{min(fs, 0.99) if fs < 1 else fs:.2f}"

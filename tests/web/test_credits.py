"""The credits and notices at the foot of the page."""

from dataclasses import replace

from tests.web.room import web_site


def test_credits_are_text_with_links(open_room, page, tmp_path):
    from playwright.sync_api import expect

    site = web_site(tmp_path)
    keys = {"credits": ["<b>Rain</b> https://data.example/"], "notices": [{"ja": "仮の値"}]}
    room = open_room(site=replace(site, settings=site.settings.model_copy(update=keys)))
    page.goto(room.url)
    expect(page.locator("#credits span")).to_have_text(keys["credits"][0])
    expect(page.locator("#credits a")).to_have_attribute("href", "https://data.example/")
    expect(page.locator("#credits .notice")).to_have_text("仮の値")

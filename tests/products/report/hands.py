"""What a person does to a page: real keys, and real clicks or taps."""

import pandas as pd


def settled(page):
    page.locator("body[aria-busy=false]").wait_for()
    return page


def touch(page, x, y):
    (page.touchscreen.tap if page.viewport_size["width"] < 900 else page.mouse.click)(x, y)


def press_on(locator):
    """At its middle, whatever lies there."""
    locator.scroll_into_view_if_needed()
    box = locator.bounding_box()
    touch(locator.page, box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def search(page, text):
    press_on(page.locator("#search"))
    page.keyboard.press("ControlOrMeta+a")
    page.keyboard.type(text)


def pick(page, menu, label):
    """A menu takes the option whose first letters are typed."""
    page.locator(menu).focus()
    page.keyboard.type(label)
    page.keyboard.press("Tab")


def download(page, name):
    with page.expect_download() as started:
        press_on(page.get_by_role("button", name=f"Download {name} as CSV"))
    return pd.read_csv(started.value.path(), dtype={"icao24": str})


def headline(page):
    """By label: the value, and the remark if there is one."""
    figures = page.locator(".headline:visible div").evaluate_all(
        "parts => parts.map(({ firstChild: dt, lastChild: dd }) => [dd, ...dt.childNodes].map(it => it.textContent))"
    )
    return {label: " ".join([value, *remark]) for value, label, *remark in figures}

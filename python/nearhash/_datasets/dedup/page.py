"""The report as one page of HTML. It has no script, and loads nothing."""

from __future__ import annotations

import base64
import html
import unicodedata
from importlib import resources

from ..._common import pictures
from ..._errors import InputError
from ..indexes import DistanceColumn
from .differences import Excerpt, Kind, excerpts
from .matchers import Matcher
from .review import Level, Pair
from .spool import Group, Shown, Spool

#: So many groups are shown, each with so many of its dropped records.
_GROUPS, _MEMBERS = 10, 5
#: The most characters of a name, and of the text that stands for a group.
_NAME, _TEXT = 120, 300
#: In pixels: the chart's width, and the height of its tallest bar.
_WIDTH, _HEIGHT = 900, 200
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
#: In pixels: the longer side of a picture in a pair, and in a group.
_PICTURE, _SMALL_PICTURE = 280, 120


def render(
    names: list[str],
    facts: list[str],
    matcher: Matcher,
    total: int,
    levels: list[Level],
    records: Spool,
    *,
    has_pictures: bool,
) -> str:
    """`names` are those of the inputs, and `total` counts the records without an item too."""
    column, radius = DistanceColumn(matcher.settings.metric), matcher.rules.match.radius
    dropped = records.count_dropped()
    # Another run may have missed other matches.
    next(level for level in levels if level.radius == radius).dropped = dropped
    inputs = ", ".join(_text(name, _NAME) for name in names[:3])
    inputs += f" and {len(names) - 3:,} more" if names[3:] else ""
    shingles = matcher.settings.shingles
    rules = [f"metric {matcher.settings.metric}", f"recall {matcher.rules.match.recall:g}"]
    facts = [*rules, *[f"shingles {shingles}"] * bool(shingles), *facts]
    limit = f"With a stored index, no looser {column.bound} is tried." if matcher.stored else ""
    largest = records.largest_groups(_GROUPS, _MEMBERS)
    groups = "".join(_group(it, column, has_pictures) for it in largest)
    pairs = "".join(_pairs(level, column, radius, has_pictures) for level in levels)
    marks = "" if has_pictures else "<mark>Marked</mark> text differs in more than its case."
    style = resources.files(__package__).joinpath("page.css").read_text("utf-8")
    return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Near-duplicates in {inputs}</title>
<style>{style}</style>
<h1>Near-duplicates in {inputs}</h1>
<p>The {column.bound} <b>{column(radius):g}</b> drops <b>{dropped:,}</b> of {total:,} records, which
is {dropped / max(1, total):.1%}.</p>
<p class="note">{" · ".join(_text(fact, _NAME) for fact in facts)}</p>
<h2>What each {column.bound} would drop</h2>
{_chart(levels, column, radius)}
<p class="note">The solid bar is this run. {limit}</p>
<h2>The largest groups</h2>
{groups or "<p>No record is dropped.</p>"}
<h2>Sample pairs</h2>
<p class="note">Read down to where the pairs stop being duplicates to you, and put the
{column.bound} there. {marks}</p>
{pairs or "<p>No records are near each other.</p>"}
</html>
"""


def _text(text: object, most: int | None = None) -> str:
    """Escaped. What cannot be seen, or would turn its neighbours round, is spelt out."""
    whole = str(text)
    cut = whole if most is None or len(whole) <= most else f"{whole[:most]}…"
    return html.escape("".join(it if _is_visible(it) else ascii(it)[1:-1] for it in cut))


def _is_visible(character: str) -> bool:
    return character in "\n\r\t\u200c\u200d" or unicodedata.category(character) not in (
        "Cc",
        "Cf",
        "Cs",
    )


def _name(name: object) -> str:
    return f"<bdi class=name>{_text(name, _NAME)}</bdi>"


def _chart(levels: list[Level], column: DistanceColumn, radius: float) -> str:
    width, most = _WIDTH / max(len(levels), 6), max(1, *(level.dropped for level in levels))
    bars = []
    for at, level in enumerate(levels):
        height, middle = _HEIGHT * level.dropped / most, width * (at + 0.5)
        top = 24 + _HEIGHT - height
        bars.append(
            f'<g class="bar{" chosen" * (level.radius == radius)}">'
            f'<rect x="{middle - 0.35 * width:.1f}" y="{top:.1f}" width="{0.7 * width:.1f}" '
            f'height="{height + 1:.1f}"/>'
            f'<text class="count" x="{middle:.1f}" y="{top - 6:.1f}">{level.dropped:,}</text>'
            f'<text class="bound" x="{middle:.1f}" y="{_HEIGHT + 44}">'
            f"{column(level.radius):g}</text></g>"
        )
    label = f"Records dropped at each {column.bound}"
    box = f"0 0 {_WIDTH} {_HEIGHT + 52}"
    return f'<svg viewBox="{box}" role="img" aria-label="{label}">{"".join(bars)}</svg>'


def _picture(record: Shown, side: int) -> str:
    """That of an item in a stored index is not at hand."""
    if record.place is None:
        return ""
    try:
        jpeg, pixels = pictures.thumbnail(record.place, side)
    except (InputError, OSError):
        return ""
    source, name = base64.b64encode(jpeg).decode(), _text(record.name, _NAME)
    return (
        f'<figure><img alt="{name}" src="data:image/jpeg;base64,{source}">'
        f'<figcaption class="note">{pixels:,} pixels</figcaption></figure>'
    )


def _group(group: Group, column: DistanceColumn, has_pictures: bool) -> str:
    members = [f"{_name(it.name)} ({column(gap):.3g})" for it, gap in group.dropped]
    members += [f"and {group.size - _MEMBERS:,} more"] * (group.size > _MEMBERS)
    item = group.kept.text or group.dropped[0][0].text
    text = (
        f'<p class="text" dir="auto">{_text(" ".join(item[: 9 * _TEXT].split()), _TEXT)}</p>'
        if item
        else ""
    )
    if has_pictures:
        shown = [group.kept, *(it for it, _ in group.dropped)]
        text = f'<div class="row">{"".join(_picture(it, _SMALL_PICTURE) for it in shown)}</div>'
    return (
        f'<div class="group"><b class="size">{group.size:,}</b><div>dropped for '
        f'{_name(group.kept.name)}{text}<p class="note">{", ".join(members)}</p></div></div>\n'
    )


def _pairs(level: Level, column: DistanceColumn, radius: float, has_pictures: bool) -> str:
    if not level.pairs:
        return ""
    span = f"{column(level.radius):g}"
    span = span if level.stricter < 0 else f"{column(level.stricter):g} to {span}"
    fate = "dropped" if level.radius <= radius else "not dropped"
    heading = f'<h3>{column.name.capitalize()} {span} <span class="fate">{fate}</span></h3>'
    return heading + "".join(_pair(pair, column, has_pictures) for pair in level.pairs)


def _pair(pair: Pair, column: DistanceColumn, has_pictures: bool) -> str:
    records = pair.match, pair.dropped
    first, second = (record.text for record in records)
    shown = excerpts(first or second, second) if second else ([], [])
    sides = list(map(_side, records, (shown[0] if first else [], shown[1])))
    if has_pictures:
        sides = [f"<div>{_name(it.name)}{_picture(it, _PICTURE)}</div>" for it in records]
    return (
        f'<div class="pair"><b class="size">{column(pair.distance):.3g}</b>{"".join(sides)}</div>\n'
    )


def _side(record: Shown, excerpt: Excerpt) -> str:
    forms = {
        Kind.SAME: "{}",
        Kind.DIFFERENT: "<mark>{}</mark>",
        Kind.OMITTED: '<span class="omitted">[…]</span> ',
    }
    text = "".join(forms[kind].format(_text(part)) for kind, part in excerpt)
    body = f'<p class="text" dir="auto">{text}</p>' if text else ""
    return f"<div>{_name(record.name)}{body}</div>"

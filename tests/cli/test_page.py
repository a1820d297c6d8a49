"""The report in HTML, as Chromium shows it."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from records import kept_of, lines, similarity, text, write_files


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium")) is None:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program)


@pytest.fixture
def review(browser, cli):
    """Runs `dedup` with a report, and opens that. It must load nothing else, and run nothing."""
    page, events = browser.new_page(), []
    page.on(
        "request", lambda request: request.url.endswith("/review.html") or events.append(request)
    )
    for event in ("dialog", "pageerror", "console"):
        page.on(event, lambda it: events.append(it))

    def run(*arguments):
        cli("dedup", *arguments, "--report", "review.html")
        page.goto(Path("review.html").resolve().as_uri())
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        return page

    yield run
    page.close()
    assert events == []


def chart(page):
    bounds, counts = (page.locator(f".bar .{it}").all_text_contents() for it in ("bound", "count"))
    return {float(a): int(b.replace(",", "")) for a, b in zip(bounds, counts, strict=True)}


def test_the_chart_has_what_each_threshold_drops(review, rng):
    texts = [text(start) for start in rng.integers(0, 700, 150)] + [text(9000)] * 12
    Path("in.jsonl").write_bytes(lines(*({"id": at, "text": it} for at, it in enumerate(texts))))
    page = review("in.jsonl", "--recall", 1, "--keep", "last", "-o", "out.jsonl")
    counts, order = chart(page), range(len(texts))[::-1]
    assert (min(counts), max(counts), len(counts)) == (0.5, 1, 11)
    assert counts == {it: len(texts) - len(kept_of(texts, it, order)) for it in counts}
    assert len(Path("out.jsonl").read_text().splitlines()) == len(texts) - counts[0.8]
    assert page.locator(".chosen .bound").text_content() == "0.8"
    heights = [it.bounding_box()["height"] for it in page.locator(".bar rect").all()]
    assert np.corrcoef(heights, list(counts.values()))[0, 1] > 0.999
    assert page.locator(".group").first.inner_text().split()[:4] == ["11", "dropped", "for", "161"]
    shown = []
    for pair in page.locator(".pair").all():
        names = [int(it) for it in pair.locator(".name").all_text_contents()]
        shown.append(float(pair.locator(".size").text_content()))
        assert shown[-1] == pytest.approx(similarity(*(texts[it] for it in names)), abs=1e-3)
        left, right = (it.bounding_box() for it in pair.locator(".text").all())
        assert left["y"] == right["y"]
        assert left["x"] + left["width"] <= right["x"]
        a, b = (set(texts[it].split()) for it in names)
        assert set(" ".join(pair.locator("mark").all_text_contents()).split()) == a ^ b
    assert (shown[0], shown[-1] < 0.55, shown == sorted(shown, reverse=True)) == (1, True, True)


def test_users_text_stays_text(review):
    nasty = (
        "</p></style><script>alert(1)</script><img src=x.png onerror=alert(1)>&amp;\u202e\x1b\ud800"
    )
    records = ({"id": f"{nasty}{n}", "text": f"{nasty} {text(0, 9)} {n}"} for n in range(2))
    Path("<b>.jsonl").write_bytes(lines(*records))
    page = review("<b>.jsonl")
    assert page.locator("script, img, h1 b").count() == 0
    assert page.locator(".pair .text").first.inner_text().startswith(ascii(nasty)[1:-1])


def test_its_size_is_bounded(review):
    long = [text(100_000 * n + shift, 20_000) for n in range(3) for shift in (0, 500 + 2000 * n)]
    records = [*long, *["<" * 10**5] * 2, *(text(n // 3 * 50 + n % 3 * 4) for n in range(3000))]
    Path("in.jsonl").write_bytes(lines(*({"id": "&" * 999, "text": it} for it in records)))
    assert len(chart(review("in.jsonl"))) == 11
    assert Path("review.html").stat().st_size < 500_000


def test_a_question_is_shown_where_it_lies_in_a_document(review):
    write_files(
        ".",
        {"train.jsonl": lines(text(0, 9000), text(20_000)), "test.jsonl": lines(text(7000, 30))},
    )
    page = review("train.jsonl", "--against", "test.jsonl", "--metric", "overlap")
    assert set(chart(page).values()) == {1}
    assert all(text(7000, 30) in it for it in page.locator(".pair .text").all_text_contents())


def test_vectors_a_stored_index_and_no_records(review, cli):
    np.save("old.npy", [[1.0, 0]])
    np.save("new.npy", [[1, 0.2], [0, 1], [0.25, 1]])
    assert chart(review("new.npy"))[0.9] == 1
    cli("dedup", "old.npy", "--index", "ix")
    assert chart(review("new.npy", "--index", "ix")) == {
        1: 0,
        0.99: 0,
        0.98: 1,
        0.97: 2,
        0.96: 2,
        0.95: 2,
    }
    assert chart(review("new.npy", "--radius", 0)) == {0: 0}
    Path("none.jsonl").touch()
    assert "No record is dropped" in review("none.jsonl", "--threshold", 1).inner_text("body")

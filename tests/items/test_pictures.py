"""Folders of pictures, and their codes."""

from pathlib import Path

import imagehash
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageOps

import nearhash
from nearhash import digests
from nearhash._common import pictures

STORED = Path(__file__).parents[1] / "stored" / "pictures"


def scene(seed, size=(640, 480)):
    colours = np.random.default_rng(seed).integers(0, 256, (6, 8, 3), np.uint8)
    return Image.fromarray(colours).resize(size, Image.Resampling.BICUBIC)


def phash(picture):
    return int(str(imagehash.phash(picture)), 16)


def names_in(folder):
    return sorted(it.name for it in Path(folder).iterdir())


def kept(**options):
    nearhash.dedup("in", format="images", output="kept/", **options)
    return names_in("kept")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir()


@pytest.mark.parametrize("file", sorted(STORED.iterdir()), ids=lambda it: it.name)
def test_stored_pictures_keep_the_codes_that_they_are_named_by(file):
    with Image.open(file) as opened:
        assert digests.picture(file) == digests.picture(opened) == int(file.stem, 16)


def test_the_code_is_that_of_imagehash():
    for seed in range(5):
        scene(seed).save("a.png")
        scene(seed, (3000, 2200)).save("a.jpg")
        assert digests.picture("a.png") == digests.picture(scene(seed)) == phash(scene(seed))
        assert (digests.picture("a.jpg") ^ phash(Image.open("a.jpg"))).bit_count() <= 2


@pytest.mark.parametrize("suffix", ["jpg", "png", "webp", "tiff"])
@pytest.mark.parametrize("orientation", range(1, 9))
def test_a_picture_is_taken_as_it_is_shown(orientation, suffix):
    exif = Image.Exif()
    exif[274] = orientation
    scene(0).save(name := f"a.{suffix}", exif=exif)
    turned = scene(0)
    turned.getexif()[274] = orientation
    assert (digests.picture(name) ^ phash(ImageOps.exif_transpose(turned))).bit_count() <= 2


def test_each_mode_is_a_copy():
    grey = np.asarray(scene(0).convert("L"))
    scene(0).save("in/a.png")
    scene(0).convert("CMYK").save("in/b.jpg")
    scene(0).quantize().save("in/c.gif")
    Image.fromarray(grey.astype(np.uint16) * 257).save("in/d.png")
    Image.fromarray(np.dstack([0 * grey, 255 - grey])).save("in/e.png")
    scene(1).save("in/f.bmp")
    assert kept() == ["a.png", "f.bmp"]


def test_nearly_blank_pictures_and_animations_match_only_exact_copies():
    for colour in ("white", "black", "red", "blue"):
        Image.new("RGB", (300, 200), colour).save(f"in/{colour}.png")
    for word in ("paid", "void"):
        ImageDraw.Draw(page := Image.new("L", (1200, 1600), 255)).text((600, 90), word)
        page.save(f"in/{word}.jpg")
    for rows in (50, 70):
        Image.fromarray(np.repeat(np.arange(200)[:, None] < rows, 200, 1)).save(f"in/{rows}.png")
        scene(0).save(f"in/{rows}.gif", save_all=True, append_images=[scene(rows)])
    names = names_in("in")
    for name in names:
        Path(f"in/x{name}").write_bytes(Path("in", name).read_bytes())
    assert kept() == names


def test_the_largest_stays_and_each_file_is_decoded_once(monkeypatch):
    for name, size in {"a": (320, 240), "b": (800, 600), "c": (640, 480)}.items():
        scene(0, size).save(f"in/{name}.jpg")
    calls, of_file = [], pictures.of_file
    monkeypatch.setattr(pictures, "of_file", lambda it: calls.append(it) or of_file(it))
    assert kept(keep="largest") == ["b.jpg"]
    assert len(calls) == 3
    with pytest.raises(nearhash.InputError, match='needs format="images"'):
        nearhash.dedup(["a"], keep="largest")


def test_names_of_files_are_not_compared_in_place_of_their_pictures():
    for name in "ab":
        scene(0).save(f"{name}.png")
    assert nearhash.dedup(["a.png", "b.png"], format="images").mask.sum() == 1
    with pytest.raises(nearhash.InputError, match="list of paths"):
        nearhash.dedup(iter(["a.png", "b.png"]), format="images")


def test_what_cannot_be_decoded_is_kept_and_counted():
    scene(0).save("in/whole.jpg")
    for name in ("a", "b"):
        Path(f"in/cut-{name}.jpg").write_bytes(Path("in/whole.jpg").read_bytes()[:3000])
    Path("in/empty.png").touch()
    Path("in/notes.txt").write_text("no picture")
    Image.new("1", (12_000, 11_000)).save("in/huge.png")
    with pytest.warns(UserWarning, match="not compared") as caught:
        summary = nearhash.dedup("in", format="images", output="kept/").summary
    assert any("132,000,000 pixels" in str(it.message) for it in caught)
    assert (summary["empty"], len(names_in("kept"))) == (5, 6)
    with pytest.raises(nearhash.InputError, match=r"cut-a\.jpg: it cannot be decoded"):
        digests.picture("in/cut-a.jpg")


def test_against_a_folder_and_an_index(cli):
    Path("old").mkdir()
    for seed in range(4):
        scene(seed).save(f"in/{seed}.jpg")
    scene(2, (200, 150)).save("old/small.png")
    assert "--format images" in cli("dedup", "in", status=0)
    arguments = ["dedup", "in", "--format", "images", "--json"]
    assert cli(*arguments, "--against", "old")["dropped"] == 1
    nearhash.dedup("old", format="images", index="seen.nh")
    assert cli(*arguments, "--against", "seen.nh")["dropped"] == 1
    assert cli(*arguments, "--index", "seen.nh")["dropped"] == 1
    with nearhash.open("seen.nh") as index:
        assert index.within(digests.picture("in/3.jpg")).keys.tolist() == ["in/3.jpg"]


def test_the_page_shows_a_bounded_number_of_pictures():
    for number in range(240):
        scene(number % 24, (120 + number, 90 + number)).save(f"in/{number}.png", compress_level=0)
    nearhash.dedup("in", format="images", keep="largest", report="review.html")
    page = Path("review.html").read_text()
    assert 60 < page.count('src="data:image/jpeg') <= 110
    assert len(page) < 1 << 20

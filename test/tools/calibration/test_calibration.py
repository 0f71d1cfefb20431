"""`dkoop calibrate`, with a table of points and with clicks."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from browser import Browser
from films import Studio
from PIL import Image

from dkoop_ros.cli import main
from dkoop_ros.errors import InputError
from dkoop_ros.files.homographies import read_calibration
from dkoop_ros.perception.camera.camera import Camera
from dkoop_ros.perception.camera.view import warp_points
from dkoop_ros.settings import CameraSettings
from dkoop_ros.tools.calibration.calibrate import read_pairs
from dkoop_ros.tools.calibration.fit import GROUND_ERROR, PIXEL_ERROR, fit

STUDIO = Studio(size=(640, 480))
MARKS = np.array([(-4.0, -4), (4, -4), (5, 6), (-5, 6), (0, 1), (-3, 2)])
PIXELS = warp_points(np.linalg.inv(STUDIO.homography), MARKS)
PAIRS = np.hstack([PIXELS, MARKS])


@pytest.fixture
def calibrate(tmp_path, monkeypatch):
    """With a map from -8 to 8 m, whose south-west quarter is a wall. Returns the exit code."""
    monkeypatch.chdir(tmp_path)
    Image.fromarray(STUDIO.picture(0, [])).save("view.png")
    Image.fromarray(np.uint8([[254, 254], [0, 254]])).save("site.png")
    Path("site.yaml").write_text("image: site.png\nresolution: 8\norigin: [-8, -8, 0]")

    def run(pairs=None, picture="view.png"):
        words = ["calibrate", picture, "--map", "site.yaml", "--out", "out"]
        if pairs is not None:
            np.savetxt("given.csv", pairs, delimiter=",")
        return main(words + ["--points", "given.csv"] * (pairs is not None))

    return run


def misplacement(file, picture):
    """The most m by which a camera with this file misplaces a mark, in a picture of this shape."""
    homography, settings = read_calibration(Path(file), CameraSettings())
    view = Camera(settings, homography).fixed_view(np.zeros((*picture, 3), dtype=np.uint8))
    pixels = (PIXELS + 0.5) * picture[0] / 480 - 0.5
    return np.abs(view.to_ground(pixels) - MARKS).max()


def test_a_table_of_points_gives_a_homography_that_knows_its_pictures_size(calibrate, capsys):
    assert calibrate(PAIRS) == 0 and "warning" not in capsys.readouterr().err
    assert np.loadtxt("out/homography.txt").shape == (3, 3) and Path("out/calibration.png").exists()
    for picture in ((480, 640), (240, 320), (960, 1280)):
        assert misplacement("out/homography.txt", picture) < 1e-6
    with pytest.raises(InputError, match="640 x 360, not shaped as 640 x 480"):
        misplacement("out/homography.txt", (360, 640))


def test_the_setting_for_the_size_scales_a_files_own_or_is_refused(calibrate):
    calibrate(PAIRS)
    file = Path("out/homography.txt")
    homography, _ = read_calibration(file, CameraSettings(size=(320, 240)))
    np.testing.assert_allclose(warp_points(homography, PIXELS / 2 - 0.25), MARKS, atol=1e-6)
    with pytest.raises(InputError, match="camera.size"):
        read_calibration(file, CameraSettings(size=(320, 320)))
    np.savetxt(file, STUDIO.homography, header="size: 3 x 3")  # a plain one has no size
    assert read_calibration(file, CameraSettings())[1].size == ()


def test_a_film_is_calibrated_on_its_first_frame(calibrate, tmp_path):
    STUDIO.film(tmp_path, lambda _: [], 0.2)
    assert calibrate(PAIRS, "film.avi") == 0
    assert misplacement("out/homography.txt", (480, 640)) < 1e-6


def test_the_stated_uncertainty_is_that_of_careful_clicks():
    random, near = np.random.default_rng(0), MARKS / 3 - (0, 2)
    pixels, far = warp_points(np.linalg.inv(STUDIO.homography), near), PIXELS[2:3]
    noises = (random.normal(0, each, (300, 6, 2)) for each in (PIXEL_ERROR, GROUND_ERROR))
    fits = [fit(pixels + a, near + b) for a, b in zip(*noises, strict=True)]
    errors = np.array([warp_points(each.homography, far)[0] - MARKS[2] for each in fits])
    stated = fit(pixels, near).uncertainty(far).item()
    assert stated == pytest.approx(np.sqrt(np.square(errors).sum(axis=1).mean()), rel=0.25)
    assert stated > 0.5 > 0.15 > fit(PIXELS, MARKS).uncertainty(far).item()


def test_utm_coordinates_lose_no_precision():
    utm = MARKS + (691_000, 5_334_000)
    np.testing.assert_allclose(warp_points(fit(PIXELS, utm).homography, PIXELS), utm, 0, 1e-6)


def seen(marks):
    marks = np.array(marks, dtype=float)
    return np.hstack([warp_points(np.linalg.inv(STUDIO.homography), marks), marks])


DOUBTFUL = {
    "Add another": PAIRS[:4],
    "nearly in a line": seen([(-4, 0), (-2, 0.05), (1, -0.05), (4, 0), (0, 4)]),
    "mirror image": PAIRS[:, [0, 1, 3, 2]],
    "Check pair 5": PAIRS + np.outer(np.arange(6) == 4, (0, 0, 1, 0)),
}
HOPELESS = {
    "at least 4": PAIRS[:3],
    "lie in a line": seen([(-4, 0), (-2, 0), (1, 0), (0, 4)]),
    "no two are swapped": np.hstack([PIXELS[:4], MARKS[[1, 0, 2, 3]]]),
}


@pytest.mark.parametrize("words", [*DOUBTFUL, *HOPELESS])
def test_poor_pairs_are_warned_of_or_refused(calibrate, capsys, words):
    assert calibrate((DOUBTFUL | HOPELESS)[words]) == (2 if words in HOPELESS else 0)
    assert words in capsys.readouterr().err
    assert Path("out/homography.txt").exists() == (words in DOUBTFUL)


def test_other_bad_input_is_refused_by_name(calibrate, capsys):
    for picture, pairs, cause in (
        ("view.png", PAIRS * (2, 1, 1, 1), "line 2: that pixel is not in a picture of 640"),
        ("absent.png", None, "No such file"),
        ("site.yaml", None, "cannot be opened as a film"),
    ):
        assert calibrate(pairs, picture) == 2 and cause in capsys.readouterr().err


def test_a_spreadsheets_table_is_read_by_its_header(tmp_path):
    rows = [f"{100 * x};{100 * y};mark;{v};{u}".replace(".", ",") for u, v, x, y in PAIRS]
    text = "\r\n".join(["X (cm);Y (cm);Name;Row;Column", *rows])
    (tmp_path / "p.csv").write_text(text, encoding="utf-16")
    np.testing.assert_allclose(read_pairs(tmp_path / "p.csv", STUDIO.size)[0], PAIRS)


@pytest.fixture
def browser(tmp_path):
    if not (program := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    yield (made := Browser(program, tmp_path))
    made.close()


def on_screen(browser, pane, offset, extent):
    """Where a pane that shows all of its extent has the point that is so far from its middle."""
    left, top, *size = browser.box(pane)
    return (left, top) + np.divide(size, 2) + np.multiply(offset, min(np.divide(size, extent)))


@pytest.mark.slow
def test_clicks_in_a_browser_give_the_same_homography(calibrate, browser, tmp_path):
    def in_picture(pixel):
        return on_screen(browser, "#picture", pixel - (319.5, 239.5), STUDIO.size)

    def on_map(mark):
        return on_screen(browser, "#ground", mark * (1, -1), (16, 16))

    def errors():
        return browser.value("[...pairs.rows].map(row => row.cells[5].textContent)")

    def shows(test):
        """How many of the picture pane's pixels pass a test of their r, g and b."""
        data = "picture.getContext('2d').getImageData(0, 0, picture.width, picture.height).data"
        passing = f"(r, k, all) => {{ const [g, b] = all.slice(k + 1, k + 3); return {test} }}"
        return browser.value(
            f"{data}.filter((r, k, all) => k % 4 == 0 && ({passing})(r, k, all)).length"
        )

    assert calibrate() == 0
    assert not re.search(
        r'(src|href)="(?!data:)', (page := tmp_path / "out/report.html").read_text()
    )
    browser.open(page)
    for pixel, mark in zip(PIXELS[:4], MARKS, strict=False):
        assert browser.value("save.disabled") and not shows("b - r > 200")
        browser.click(in_picture(pixel)), browser.click(on_map(mark))
    assert errors() == 4 * [""] and shows("b - r > 200") > 100  # the walls, but no errors as yet

    # The fifth is clicked in a view that is zoomed about it and dragged, and is then typed.
    browser.mouse("Wheel", at := in_picture(PIXELS[4]), deltaX=0, deltaY=-100)
    browser.drag(at, at + (30, 20)), browser.click(at + (30, 20))
    browser.type("#x", "0"), browser.type("#y", "1"), browser.click("#use")
    assert len(errors()) == 5 and max(map(float, errors())) < 0.05
    browser.click("#picture-all")

    browser.click(on_map(MARKS[5] + 2)), browser.click(in_picture(PIXELS[5]))
    assert "Check pair 6" in browser.value("notes.textContent")
    shaded = shows("r - g > 40")  # most of it; and with five good pairs, only the far ground
    browser.click("#undo"), browser.click("#undo")
    assert browser.value("notes.textContent") == "" and 10_000 < shows("r - g > 40") < shaded / 2

    saved = browser.download("#save", "homography.txt")
    assert misplacement(saved, (240, 320)) < 0.05
    _, found = read_pairs(browser.download("#save-pairs", "pairs.csv"), STUDIO.size)
    np.testing.assert_allclose(np.loadtxt(saved), found.homography, rtol=1e-6)

    for words, pairs in (DOUBTFUL | HOPELESS).items():
        given = f"{pairs[:, :2].tolist()}, {pairs[:, 2:].tolist()}, JSON.parse(given.text).rules"
        script = f"{{ const f = fitHomography({given}); [f.warnings, f.uncertainty([320, 50])] }}"
        answer = browser.value(f"try {script} catch (fault) {{ fault }}")
        if words in HOPELESS:
            assert words in answer
        else:
            found = fit(pairs[:, :2], pairs[:, 2:])
            doubt = found.uncertainty(np.array([[320.0, 50]])).item()
            assert answer == [found.warnings, pytest.approx(doubt)]

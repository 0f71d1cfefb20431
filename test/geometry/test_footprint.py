"""The body's shape, and how it is given."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scenes import CART, configured

from dkoop_ros.arrays import as_complex, length
from dkoop_ros.errors import InputError
from dkoop_ros.files.profiles import load_settings
from dkoop_ros.geometry.footprint import Footprint


def random_body(seed):
    random = np.random.default_rng(seed)
    corners = random.normal(0, random.uniform(0.05, 0.5, 2), (random.integers(3, 12), 2))
    return Footprint.hull(corners + random.normal(0, 0.2, 2)), random


def test_distances_are_to_the_outline_and_negative_inside():
    body, points = configured(robot__footprint=CART).robot.body, [(0, 0), (0.5, 0), (0.75, -0.65)]
    assert body.distance(np.array(points)) == pytest.approx([-0.25, 0.05, 0.5])
    assert configured().robot.body.distance(np.array([(0.3, 0.4)])) == pytest.approx([0.25])


@given(st.integers(0, 999), st.sampled_from([0.02, 0.1, 0.5]))
def test_its_discs_keep_the_margin_and_ask_for_little_more(seed, margin):
    body, random = random_body(seed)
    discs, points = body.discs(margin, 0.02), random.uniform(-2, 2, (20_000, 2))
    by_discs = (np.abs(as_complex(points)[:, None] - discs.centre) - discs.radius).min(axis=1)
    true = body.distance(points)
    assert by_discs[(true > 0) & (true < margin)].max(initial=0) < margin + 0.01
    assert (by_discs > true - 0.0201)[true > 0].all()


@given(st.integers(0, 999))
def test_the_outline_lies_on_it_and_within_its_radius(seed):
    body, _ = random_body(seed)
    outline = body.outline(0.05)
    assert np.abs(body.distance(outline)).max() < 1e-9
    assert length(outline).max() == pytest.approx(body.radius)


@pytest.mark.parametrize(
    "typed",
    [
        '"[[0.5, 0.2], [-0.1, 0.2], [-0.1, -0.2], [0.5, -0.2]]"',
        '"[ [.5,-.2], [-.1,-.2],[-1e-1,+0.2] , [0.50, 0.2], [0.5, -0.2] ]"',
        "[[0.5, 0.2], [-0.1, -0.2], [-0.1, 0.2], [0.5, -0.2]]",
    ],
    ids=["as Nav2's", "clockwise and closed", "with no quotes, in no order"],
)
def test_it_is_read_however_it_is_typed(typed, tmp_path, capsys):
    (file := tmp_path / "robot.yaml").write_text(f"robot:\n  footprint: {typed}")
    body = load_settings(params_file=file).robot.body
    assert (body.nose, body.tail, body.half_width, len(body.corners)) == (0.5, 0.1, 0.2, 4)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("empty", ["", " ", "[]"])
def test_an_empty_one_is_the_disc(empty):
    assert configured(robot__footprint=empty, robot__radius=0.4).robot.body.radius == 0.4


def test_a_concave_one_gives_its_hull_and_a_warning(capsys):
    notched = "[[0.4, 0.3], [0.1, 0], [0.4, -0.3], [-0.4, -0.3], [-0.4, 0.3]]"
    assert len(load_settings(overrides={"robot.footprint": notched}).robot.body.corners) == 4
    assert "robot.footprint is concave" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("typed", "cause"),
    [
        ("[[0.3, 0.2], [-0.3, 0.2]]", "3 to 100 corners"),
        ("[[0, 0], [1, 1], [2, 2]]", "not lie in a line"),
        ("[[0, 0], [0, 0], [0, 0]]", "not lie in a line"),
        ("[[254, 215], [-254, 215], [0, -215]]", "within 5 m"),
        ("[[0, 0, 0], [1, 0, 0], [0, 1, 0]]", "the form"),
        ("[[NaN, 0], [1, 0], [0, 1]]", "the form"),
        ("[[0.3, 0.2], [-0.3, 0.2], [0, 1]", "the form"),
        ("[0.3, 0.2, -0.3, 0.2, 0, 1]", "the form"),
        ('["12", "34", "51"]', "the form"),
        ("box", "the form"),
    ],
)
def test_what_cannot_be_a_polygon_is_refused_by_name(typed, cause):
    with pytest.raises(InputError, match=f"robot.footprint must have .*{cause}"):
        configured(robot__footprint=typed)

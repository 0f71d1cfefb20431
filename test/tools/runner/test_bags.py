import json
import sqlite3
from dataclasses import replace

import numpy as np
import pytest
from rclpy.serialization import serialize_message
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scenes import picture

from dkoop_ros.cli import main
from dkoop_ros.geometry.octagons import Octagons
from dkoop_ros.nodes import compose, layout
from dkoop_ros.nodes.readers.messages import read_grid
from dkoop_ros.prediction.polytopes import Forecast, Kind, Polytopes
from dkoop_ros.settings import Settings
from dkoop_ros.tools.bags.bag import GRID, TRANSFORMS, UPDATE, Bag
from dkoop_ros.tools.runner.recorder import Recorder
from dkoop_ros.tools.runner.scorer import Scorer

FRAMES, TOPIC = 24, "/view/<i>"


def frame(k):
    return picture(100 + 0.4 * k, [(1 + 0.4 * k, 3)])


def write_bag(folder, kind, topics=(TOPIC,), compression=None):
    """A bag of someone who walks at 1 m/s. Returns its storage file."""
    ros1 = kind.startswith("ros1")
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)

    def new(name, *values):
        return store.types[name.replace("/", "/msg/")](*values)

    if ros1:
        folder.mkdir()
        writer = rosbag1.Writer(folder / "old.bag")
        writer.chunk_threshold = 8000
        if kind == "ros1_lz4":
            writer.set_compression(rosbag1.Writer.CompressionFormat.LZ4)
    else:
        plugin = rosbag2.StoragePlugin.SQLITE3 if kind == "sqlite3" else rosbag2.StoragePlugin.MCAP
        writer = rosbag2.Writer(folder, version=8, storage_plugin=plugin)
        if compression:
            writer.set_compression(
                rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD
            )
    with writer:
        connections = [writer.add_connection(topic, GRID, typestore=store) for topic in topics]
        for grid in map(frame, range(FRAMES)):
            stamp = new("builtin_interfaces/Time", *divmod(round(grid.stamp * 1e9), 10**9))
            corner = (
                new("geometry_msgs/Point", 0, 0, 0),
                new("geometry_msgs/Quaternion", 0, 0, 0, 1),
            )
            info = new(
                "nav_msgs/MapMetaData", stamp, 0.2, 60, 30, new("geometry_msgs/Pose", *corner)
            )
            header = new("std_msgs/Header", *[0] * ros1, stamp, "/map" if ros1 else "map")
            message = new("nav_msgs/OccupancyGrid", header, info, grid.cells.ravel())
            data = (store.serialize_ros1 if ros1 else store.serialize_cdr)(message, GRID)
            for connection in connections:
                writer.write(connection, round(grid.stamp * 1e9), data)
    return next(path for path in folder.iterdir() if path.name != "metadata.yaml")


def read_all(path):
    """Checks each grid against what was written; returns their number and the warnings."""
    bag = Bag(path)
    grids = [read_grid(message, time) for _, time, message in bag.messages(bag.grid_topics())]
    for k, grid in enumerate(grids):
        assert (grid.stamp, grid.frame_id, grid.resolution) == (
            pytest.approx(frame(k).stamp),
            "map",
            0.2,
        )
        np.testing.assert_array_equal(grid.cells, frame(k).cells)
    return len(grids), bag.warnings


@pytest.mark.parametrize("as_folder", [True, False])
@pytest.mark.parametrize("kind", ["mcap", "sqlite3", "ros1", "ros1_lz4"])
def test_every_kind_of_bag_is_read_whole_or_up_to_a_cut(tmp_path, kind, as_folder):
    file = write_bag(tmp_path / "bag", kind)
    path = file.parent if as_folder else file
    assert read_all(path) == (FRAMES, [])
    file.write_bytes(file.read_bytes()[: int(0.7 * file.stat().st_size)])
    count, (warning,) = read_all(path)
    assert 5 < count < FRAMES and "truncated" in warning


@pytest.mark.parametrize("compression", ["FILE", "MESSAGE"])
@pytest.mark.parametrize("kind", ["mcap", "sqlite3"])
def test_a_compressed_bag_is_read_by_its_file_as_by_its_folder(tmp_path, kind, compression):
    file = write_bag(tmp_path / "bag", kind, compression=compression)
    assert read_all(file.parent) == read_all(file) == (FRAMES, [])
    (file.parent / "metadata.yaml").unlink()
    assert read_all(file.parent) == (FRAMES, [])


def test_replay_places_a_costmap_and_its_updates_by_the_bags_transforms(tmp_path):
    """The grid rides on a robot, and the map jumps. Someone stands at (8, 3) in odom."""
    store = get_typestore(Stores.ROS2_HUMBLE)
    fields = "std_msgs/Header header\nint32 x\nint32 y\nuint32 width\nuint32 height\nint8[] data"
    store.register(get_types_from_msg(fields, UPDATE))
    types = {"/tf": TRANSFORMS, "/tf_static": TRANSFORMS, "/grid": GRID, "/grid_updates": UPDATE}

    def link(stamp, parent, child, x):
        made = compose.transform(compose.header(stamp, parent), child, np.array([x, 0.0]), 0)
        return store.deserialize_cdr(serialize_message(made), "geometry_msgs/msg/TransformStamped")

    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        ends = {
            name: writer.add_connection(name, kind, typestore=store) for name, kind in types.items()
        }

        def write(topic, stamp, *fields):
            data = store.serialize_cdr(store.types[types[topic]](*fields), types[topic])
            writer.write(ends[topic], round(stamp * 1e9), data)

        write("/tf_static", 100, [link(0, "base_link", "lidar", 1)])
        for k in range(14):
            grid = replace(picture(100 + 0.4 * k, [(7 - 0.3 * k, 3)]), frame_id="lidar")
            links = [("odom", "base_link", 0.3 * k), ("map", "odom", 10 + (k > 7))]
            links = [link(grid.stamp, *each) for each in links]
            head = link(grid.stamp, "lidar", "", 0).header
            if k:
                write("/grid_updates", grid.stamp, head, 0, 10, 60, 10, grid.cells[10:20].ravel())
            else:
                writer.write(ends["/grid"], 10**11, serialize_message(compose.grid(grid)))
            write("/tf", grid.stamp + 0.01, links)
    (tmp_path / "p.yaml").write_text("frame_id: map")
    words = ["replay", str(tmp_path / "bag"), "--params", str(tmp_path / "p.yaml")]
    assert main([*words, "--out", str(tmp_path)]) == 0
    stamp, _, _, x, y = np.loadtxt(tmp_path / "forecasts.csv", delimiter=",", skiprows=1).T
    assert len(set(stamp)) == 14
    np.testing.assert_allclose((x + 1j * y - (stamp > 103))[stamp > 101], 18 + 3j, atol=0.15)


def test_a_bag_needs_neither_type_definitions_nor_metadata(tmp_path):
    file = write_bag(tmp_path / "bag", "sqlite3")
    database = sqlite3.connect(file)
    database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3")
    database.close()
    assert read_all(file.parent) == (FRAMES, [])
    (file.parent / "metadata.yaml").unlink()
    assert read_all(file.parent) == (FRAMES, [])


@pytest.mark.parametrize("on_nodes", [[], pytest.param(["--rate", "4"], marks=pytest.mark.slow)])
def test_replay_splits_one_grid_and_scores_it_against_later_frames(tmp_path, on_nodes):
    write_bag(tmp_path / "bag", "mcap")
    assert (
        main(["replay", str(tmp_path / "bag"), "--uavs", "3", "--out", str(tmp_path), *on_nodes])
        == 0
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["settings"]["uavs"] == 3
    two_seconds = summary["scores"][4]
    assert two_seconds["in_forecast_body"] > 0.8 and two_seconds["if_still"] == 0
    assert two_seconds["if_constant_velocity"] > 0.8
    precision = two_seconds["precision"]
    assert (
        precision["in_forecast_body"] > 10 * precision["in_forecast"] > 0 == precision["if_still"]
    )
    assert "only part" not in (tmp_path / "report.html").read_text()
    assert "<i>" not in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_a_replay_is_the_same_with_its_uavs_in_a_process_of_their_own(tmp_path, monkeypatch):
    write_bag(tmp_path / "bag", "mcap")
    words = ["replay", str(tmp_path / "bag"), "--uavs", "3", "--out"]
    assert main([*words, str(tmp_path / "here")]) == 0
    for name, value in {"LONG": 0, "PARCEL_FRAMES": 2, "cores": lambda: 2}.items():
        monkeypatch.setattr(f"dkoop_ros.tools.runner.offline.{name}", value)
    assert main([*words, str(tmp_path / "apart")]) == 0
    here, apart = ((tmp_path / name / "forecasts.csv").read_text() for name in ("here", "apart"))
    assert here == apart and here.count("\n") > 15 * FRAMES


def test_recall_and_precision_are_shares_of_the_occupied_cells_and_of_the_claimed_area():
    """A box of 2 x 2 m is forecast, with an uncertainty as wide again. Half of it comes true."""
    box = Polytopes.fixed(Kind.MOVING, Octagons.boxes((6, 3), 0, 2, 2), 15)
    scorer, grid = Scorer(Settings()), picture(0.4, [])
    grid.cells[10:15, 25:40] = 100  # x from 5 to 8, y from 2 to 3
    scorer.expect(Forecast(0, "map", 0.4, 0.4, replace(box, uncertainty=box.footprint)))
    scorer.see(grid)
    (score,) = scorer.scores()
    found = [(score[key], score["precision"][key]) for key in ("in_forecast", "in_forecast_body")]
    np.testing.assert_allclose(found, [(1, 3 / 16), (2 / 3, 1 / 2)])


def test_a_replay_says_when_it_shows_only_part_of_a_recording(tmp_path, monkeypatch):
    monkeypatch.setattr("dkoop_ros.tools.runner.replay.MOST_SNAPSHOTS", 11)
    write_bag(tmp_path / "bag", "mcap")
    assert main(["replay", str(tmp_path / "bag"), "--out", str(tmp_path)]) == 0
    assert "only part of the recording: its first 4 s" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_replay_goes_on_past_a_topic_whose_frame_nothing_places(tmp_path, profile, capsys):
    with Recorder(tmp_path / "bag") as bag:
        for k in range(14):
            for i, name in enumerate(("map", "attic")):
                message = compose.grid(replace(frame(k), frame_id=name))
                bag.write(layout.GRID.of(i), frame(k).stamp, serialize_message(message))
    words = ["replay", str(tmp_path / "bag"), "--profile", profile, "--out", str(tmp_path)]
    assert main(words) == 0 and "from 'attic' to 'map'" in capsys.readouterr().err


def test_topics_are_found_in_order_or_chosen(tmp_path, capsys):
    write_bag(tmp_path / "bag", "mcap", ["/uav_10/grid", "/uav_2/grid", "/forecast/density"])
    bag = Bag(tmp_path / "bag")
    assert bag.grid_topics() == ["/uav_2/grid", "/uav_10/grid"]
    assert bag.grid_topics(["uav_10/grid"]) == ["/uav_10/grid"]
    for words, cause in (
        (["--topics", "/uav_2/gird"], "mean '/uav_2/grid'"),
        (["--uavs", "5"], "2 grid topics"),
    ):
        assert main(["replay", str(bag.path), "--out", str(tmp_path), *words]) == 2
        assert cause in capsys.readouterr().err


def test_a_file_that_is_no_bag_is_refused(tmp_path, capsys):
    (tmp_path / "notes.mcap").write_text("hello")
    assert main(["replay", str(tmp_path / "notes.mcap"), "--out", str(tmp_path)]) == 2
    assert "not a bag" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "causes"),
    [
        ("nav2_turtlebot.mcap", ["no grids", "/odom (nav_msgs/msg/Odometry", "/tf "]),
        ("base_cmaps.bag", ["too few frames", "60 x 60", "'odom'", "384 x 384", "'map'"]),
    ],
)
def test_real_bags_that_cannot_be_learned_from_say_why(data, tmp_path, capsys, name, causes):
    assert main(["replay", str(data / "bags" / name), "--out", str(tmp_path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert [cause for cause in causes if cause not in line] == []


def test_a_real_bag_with_compressed_chunks_is_salvaged(data, tmp_path):
    whole = data / "bags/nav2_turtlebot.mcap"
    (tmp_path / "cut.mcap").write_bytes(whole.read_bytes()[:250_000])
    assert 0 < Bag(tmp_path / "cut.mcap").topics["/odom"][1] < Bag(whole).topics["/odom"][1]

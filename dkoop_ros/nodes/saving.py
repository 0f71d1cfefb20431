"""A node's part of the saved model, written now and then, and at the end."""

from concurrent.futures import Future, ThreadPoolExecutor

from dkoop_ros.errors import InputError, RunError
from dkoop_ros.files.models import learned_by, save_model
from dkoop_ros.fleet import BasePredictor, BaseUav
from dkoop_ros.fleet.learned import Learned
from dkoop_ros.nodes.base import StackNode

SAVE_PERIOD = 30.0  # s


class Saver:
    """Writes on a thread of its own, so that a slow disk delays no forecast."""

    def __init__(self, node: StackNode, member: BaseUav | BasePredictor) -> None:
        self._node, self._member, self._thread = node, member, ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self.trouble = ""
        if node.settings.learner.save_to:
            node.every(SAVE_PERIOD, self._start)

    def finish(self) -> None:
        self._thread.shutdown()
        if self._node.settings.learner.save_to:
            self._write(learned_by([self._member]))

    def _start(self) -> None:
        if not self._writing or self._writing.done():
            self._writing = self._thread.submit(self._write, learned_by([self._member]))

    def _write(self, parts: dict[str, Learned]) -> None:
        try:
            save_model(self._node.settings, parts)
            self.trouble = ""
        except (InputError, RunError) as error:
            self.trouble = str(error)
            self._node.get_logger().error(self.trouble)

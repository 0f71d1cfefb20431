"""Text and YAML files, however users and their editors save them."""

import codecs
import re
from pathlib import Path
from typing import Any

import yaml

from dkoop_ros.errors import InputError

MAX_TABLE_BYTES = 200_000_000
MAX_YAML_BYTES = 1_000_000
FORMAT_VERSION = 1
CONFIG = Path(__file__).parent.parent / "config"


def read_text(path: Path, limit: int) -> str:
    try:
        with path.open("rb") as file:
            data = b"" if path.stat().st_size > limit else file.read(limit + 1)
        if max(len(data), path.stat().st_size) > limit:
            raise InputError(f"{path}: larger than the limit of {limit // 10**6} MB")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    # Only titles and comments stray from ASCII, so an old code page does no harm.
    text = data.decode(encoding, errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise InputError(f"{path}: not a text file")
    return re.sub(r"\r+\n?", "\n", text).replace("\xa0", " ").replace("\u2212", "-")


class _Loader(yaml.SafeLoader):
    """Refuses a repeated key, and leaves numbers as text: YAML 1.1 reads 010 as 8."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in names:
                    problem = f"{key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                names.add(key.value)
        return super().construct_mapping(node, deep)


for _tag in ("int", "float", "timestamp"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda _, node: node.value)


def read_yaml(path: Path) -> dict[Any, Any]:
    """A file's top-level mapping, less its `version`, which is checked here."""
    try:
        content = yaml.load(read_text(path, MAX_YAML_BYTES), _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: {error.problem}") from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path}: not readable as YAML: {str(error).splitlines()[0]}") from None
    if not isinstance(content, dict | None):
        raise InputError(f"{path}: expected lines of the form 'name: value'")
    content = content or {}
    version = content.pop("version", str(FORMAT_VERSION))
    if version not in (str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"):
        raise InputError(f"{path}: this release reads only version {FORMAT_VERSION} of the format")
    return content

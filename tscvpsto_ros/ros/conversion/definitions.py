"""A message type's definition as text, for files that are read without its package."""

import importlib
import re

from tscvpsto_ros.recording.mcap_file import Topic

_PLAIN = {"boolean": "bool", "double": "float64", "float": "float32", "octet": "byte"}


def topic_of(name: str, message_type: type) -> Topic:
    root = f"{message_type.__module__.partition('.')[0]}/{message_type.__name__}"
    texts, names = [], [root]
    for each in names:
        package, kind = each.split("/")
        fields = getattr(importlib.import_module(f"{package}.msg"), kind).get_fields_and_field_types()
        lines = [] if each == root else ["=" * 80, f"MSG: {each}"]
        for field, written in fields.items():
            element, count = re.findall(r"([\w/]+)(\[\d+\])?", written.removeprefix("sequence<"))[0]
            lines.append(
                f"{_PLAIN.get(element, element)}{'[]' if written.startswith('sequence<') else count} {field}"
            )
            if "/" in element and element not in names:
                names.append(element)
        texts.append("\n".join(lines))
    return Topic(name, root.replace("/", "/msg/"), "\n".join(texts) + "\n")

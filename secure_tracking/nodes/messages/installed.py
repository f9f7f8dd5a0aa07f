"""The message types that are installed here, as bags need them."""

import importlib
import re
from contextlib import suppress
from typing import Any

_MSG_WORDS = {"boolean": "bool", "octet": "byte", "float": "float32", "double": "float64"}


def message_type(kind: str) -> Any:
    """The installed class of a type such as std_msgs/msg/String, or None."""
    # A bag names the package, so only a ROS interface package's `msg` module may be imported.
    if match := re.fullmatch(r"([a-z]\w*)/(?:msg/)?([A-Z]\w*)", kind, re.ASCII):
        with suppress(ImportError, AttributeError):
            found = getattr(importlib.import_module(f"{match[1]}.msg"), match[2])
            return found if hasattr(found, "get_fields_and_field_types") else None
    return None


def definition(kind: str) -> str:
    """The .msg text of an installed type and of those that it uses. The wheels ship no .msg files."""
    kinds = [kind]
    sections: list[str] = []
    for current in kinds:
        lines = [f"{'=' * 80}\nMSG: {current}"] if sections else []
        for name, written in message_type(current).get_fields_and_field_types().items():
            if sequence := re.fullmatch(r"sequence<(.+?)(?:, (\d+))?>", written):
                written = f"{sequence[1]}[{f'<={sequence[2]}' if sequence[2] else ''}]"
            base, bracket, size = re.sub(r"string<(\d+)>", r"string<=\1", written).partition("[")
            if "/" in base and base not in kinds:
                kinds.append(base)
            lines.append(f"{_MSG_WORDS.get(base, base)}{bracket}{size} {name}")
        sections.append("\n".join(lines) + "\n")
    return "".join(sections)


def filled(message: Any, recorded: Any) -> Any:
    """Copy the fields that both versions of a type have."""
    for name, written in message.get_fields_and_field_types().items():
        value = getattr(recorded, name, None)
        if value is None:
            continue
        if "/" in written and isinstance(value, list):
            entry_type = message_type(
                written.removeprefix("sequence<").replace("[", ">").replace(",", ">").split(">")[0]
            )
            value = [filled(entry_type(), entry) for entry in value]
        elif "/" in written:
            value = filled(getattr(message, name), value)
        elif hasattr(value, "tolist"):
            value = value.tolist()
            value = [bytes([entry & 255]) for entry in value] if "octet" in written else value
        elif written == "octet":
            value = bytes([value & 255])
        setattr(message, name, value)
    return message

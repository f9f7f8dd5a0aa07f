"""The names of the kits whose lines can be read, and the check of a pattern for any other."""

import re
import reprlib

from secure_tracking.errors import InputError

KIT_NAMES = ("dwm1001", "dwm3001", "mauwb", "trek1000", "arduino-dw1000", "pozyx", "android-rtt", "json")
RANGE_TO = "range_"
PATTERN_HELP = (
    "A regular expression for any other kit's lines, with the groups sensor and range, or range_NAME for each sensor, "
    "and perhaps target and time."
)
_EXAMPLE = r"'(?P<sensor>\w+): (?P<range>[\d.]+)'"
_LONGEST = 2000


def compile_pattern(pattern: str) -> re.Pattern[str]:
    try:
        if len(pattern) > _LONGEST:
            raise re.error(f"over {_LONGEST} characters")
        compiled = re.compile(pattern)
    except (re.error, OverflowError, RecursionError) as error:
        raise InputError(f"line_pattern is no regular expression ({error}). Write it like {_EXAMPLE}.") from None
    groups = {name for name in compiled.groupindex if not name.startswith(RANGE_TO)}
    for name in sorted(groups - {"sensor", "range", "target", "time"}):
        raise InputError(
            f"line_pattern has the group {reprlib.repr(name)}. Use sensor, range, range_NAME, target, time."
        )
    if len(groups & {"sensor", "range"}) == 1 or not ("range" in groups or len(compiled.groupindex) > len(groups)):
        raise InputError(f"line_pattern needs the groups sensor and range, as in {_EXAMPLE}, or range_NAME for each.")
    return compiled

"""The names of designs whose C symbols would be words that other code has."""

import re


def clashing_names(header, words):
    """`header` is that of a design named `probe`."""
    endings = set(re.findall(r"\b(?<!struct )(?:probe|PROBE)(_\w+)", header.read_text("utf-8")))
    pairs = (
        (word.removesuffix(end), end) for word in words for end in endings if word.endswith(end)
    )
    return {
        name
        for name, end in pairs
        if not name.lower().startswith("probe") and (name.isupper() or not end.isupper())
    }

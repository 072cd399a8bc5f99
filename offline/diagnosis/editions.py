"""Where the defaults of edition 2 would help a spec that does not ask for them."""

from __future__ import annotations

from dataclasses import replace

from zonotube.offline.errors import Finding
from zonotube.offline.spec import Spec


def edition_gains(spec: Spec) -> Finding | None:
    """What `edition = 2` would do. None if it would change nothing."""
    new = replace(spec, edition=max(spec.edition, 2))
    gains = {
        "memory": new.searches_memory != spec.searches_memory,
        "tracking": new.tracking != spec.tracking,
        "growing": new.growing != spec.growing,
        "clear_path": spec.keep_outs and new.clear_path != spec.clear_path,
    }
    found = [gain for gain, applies in gains.items() if applies]
    return Finding("edition_gains", gains=found) if found else None

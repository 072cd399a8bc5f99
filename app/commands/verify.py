"""`zonotube verify DIR`: prove a stored design again, and say what the proof assumes."""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import asdict

from zonotube.commands.common import add_directory, add_json, emit_about
from zonotube.offline.design import load
from zonotube.offline.verify import Claim, Verdict, verify_file


def configure(parser: argparse.ArgumentParser) -> None:
    add_directory(parser)
    add_json(parser)


def run(args: argparse.Namespace) -> int:
    # Loading finds damage in the parts that no claim reads, and gives the hash that the C carries.
    design = load(args.directory)
    verdict = verify_file(args.directory)
    result = {
        "ok": verdict.ok,
        "name": design.name,
        "hash": design.hash,
        "failed": [claim.name for claim in verdict.failed],
        "estimated": design.noise.estimated,
        **asdict(verdict),
    }
    lines = [
        f"{design.name}, design {design.hash}",
        "",
        f"{'':8}{'claim':24}{'slack':>8}",
        *map(_claim_line, verdict.claims),
        "",
        *(_assumed(verdict) if design.certified else ()),
        _conclusion(verdict, design.noise.estimated),
    ]
    emit_about(design, args, result, "\n".join(lines))
    return 0 if verdict.ok else 1


def _claim_line(claim: Claim) -> str:
    slack = ("exact" if claim.holds else "") if claim.slack is None else f"{claim.slack:.1e}"
    return f"{'proven' if claim.holds else 'BROKEN':8}{claim.name:24}{slack:>8}  {claim.statement}"


def _assumed(verdict: Verdict) -> list[str]:
    return ["Assumed, and not proven:", *map(_bullet, verdict.assumptions), ""]


def _bullet(text: str) -> str:
    return textwrap.fill(text, 96, initial_indent="  - ", subsequent_indent="    ")


def _conclusion(verdict: Verdict, estimated: bool) -> str:
    if verdict.ok:
        caveat = " The promise rests on an estimate of the noise." if estimated else ""
        return f"Verified: all {len(verdict.claims)} claims hold in exact arithmetic.{caveat}"
    if verdict.well_formed:
        return f"NOT verified: {verdict.failed[0].detail}. Nothing is proven of its limits."
    broken = (_bullet(f"{claim.name}: {claim.detail}") for claim in verdict.failed)
    return "\n".join(["NOT verified. Do not use this design. Broken:", *broken])

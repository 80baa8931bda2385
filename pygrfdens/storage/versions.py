"""The format's version, and the chain of migrations that leads to it.

A document is a dict of plain data, and a model file or a pickle holds one.
"""

from __future__ import annotations

from typing import Any

from pygrfdens._runtime.release import VERSION as RELEASE
from pygrfdens.storage.kinds import Stored
from pygrfdens.storage.parts import columns, fitted, prediction

FORMAT, VERSION = "pygrfdens", 3
# The arguments that version 1 lacks, each with the value that behaves as its models did.
_SETTINGS_SINCE_1: Stored = {"point_masses": None}


class TooNew(Exception):
    """The rest of a sentence about something that a later release stored."""


def stamped(**contents: Any) -> Stored:
    return {"format": FORMAT, "version": VERSION, "release": RELEASE} | contents


def version_of(document: Stored) -> int:
    version = document["version"]
    if document["format"] != FORMAT or type(version) is not int or version < 1:
        raise ValueError("its manifest is of another format")
    if version > VERSION:
        raise TooNew(
            f"has format version {version}, and this pygrfdens ({RELEASE}) reads up to {VERSION}. "
            f"Upgrade pygrfdens to {document.get('release', 'the release that wrote it')!s:.40}."
        )
    return version


def migrated(document: Stored) -> Stored:
    """Bring a document to today's version, in place."""
    for version in range(version_of(document), VERSION):
        _MIGRATIONS[version](document)
        document["version"] = version + 1
    return document


def _from_version_1(document: Stored) -> None:
    document["release"] = "0.1.0"
    if "settings" in document:
        document["settings"] = _SETTINGS_SINCE_1 | document["settings"]
    if "fitted" in document:
        fitted.from_version_1(document["fitted"])
    if "prediction" in document:
        prediction.from_version_1(document["prediction"])


def _from_version_2(document: Stored) -> None:
    if "fitted" in document:
        fitted.from_version_2(document["fitted"])
    if "schema" in document:
        columns.from_version_2(document["schema"])
    if "prediction" in document:
        prediction.from_version_2(document["prediction"])


_MIGRATIONS = {1: _from_version_1, 2: _from_version_2}

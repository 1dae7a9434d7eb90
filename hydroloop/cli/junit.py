"""Verdicts as JUnit XML: a suite for each scenario, and a case for each expectation.

Expectations say what a scenario tolerates. One that has none must keep every limit.
"""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hydroloop.report.run_verdict import banner, faults
from scenarios.run.closed_loop import RunResult
from twin.errors import InputError
from twin.io.text import read_text

_COUNTS = {"tests": "testcase", "failures": "failure", "errors": "error", "skipped": "skipped"}
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def to_junit(results: Sequence[RunResult], not_run: Sequence[str] = ()) -> str:
    """The runs' verdicts as a JUnit XML document.

    A run that ended early is an error, and so is each scenario named in `not_run`.
    """
    root = Element("testsuites", name="hydroloop")
    root.extend(map(_suite, results))
    for name in not_run:
        suite = SubElement(root, "testsuite", name=name)
        case = SubElement(suite, "testcase", classname=name, name="runs to its end")
        SubElement(case, "error", message="not run")
    for element in (root, *root):
        for attribute, tag in _COUNTS.items():
            element.set(attribute, str(len(element.findall(f".//{tag}"))))
    indent(root)
    return _NOT_XML.sub(
        "?", f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'
    )


def _suite(result: RunResult) -> Element:
    name = result.scenario.name
    suite = Element("testsuite", name=name)
    kept = str(result.limits_kept and not result.stopped_by).lower()
    SubElement(SubElement(suite, "properties"), "property", name="limits_kept", value=kept)
    for verdict in result.verdicts:
        case = SubElement(suite, "testcase", classname=name, name=verdict.figure)
        if result.stopped_by:
            SubElement(case, "skipped", message="the run ended early")
        elif not verdict.passed:
            SubElement(case, "failure", message=verdict.finding)
    if result.stopped_by or not result.verdicts:
        case = SubElement(suite, "testcase", classname=name, name="runs to its end")
        if result.stopped_by:
            SubElement(case, "error", message=str(result.stopped_by) or "interrupted")
    if not (result.verdicts or result.stopped_by):
        case = SubElement(suite, "testcase", classname=name, name="keeps every limit")
        if broken := faults(result):
            SubElement(case, "failure", message=broken[0]).text = "\n".join(broken)
    words = banner(result)
    said = [f"{words.headline}.", *map(str, words.details)]
    SubElement(suite, "system-out").text = "\n".join(said)
    return suite


def check_junit_target(path: Path | None, force: bool) -> None:
    """Raise InputError unless the report can be written to `path`.

    An earlier JUnit report may be replaced, as every CI run does; any other file may not.
    """
    if path is None:
        return
    if path.is_dir():
        raise InputError(f"--junit {path} is a folder. Name a file, such as junit.xml.")
    above = next(folder for folder in path.absolute().parents if folder.exists())
    if not above.is_dir() or not os.access(above, os.W_OK):
        raise InputError(f"--junit {path}: {above} is not a folder that can be written to.")
    if path.exists() and not force:
        text = read_text(path)
        if text.strip() and "<testsuite" not in text:
            raise InputError(f"{path} exists and is no JUnit report. Name another, or add --force.")

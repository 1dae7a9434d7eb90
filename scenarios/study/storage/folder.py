"""A study's results folder: begun anew, or resumed if it holds the same study."""

import contextlib
import json
from collections.abc import Iterable, Iterator, Mapping
from hashlib import sha256
from pathlib import Path

from scenarios.scoring.result_files import prepare_folder, write_files
from scenarios.study.design.model import Study
from scenarios.study.storage.journal import JOURNAL, Journal
from scenarios.versions import versions
from twin.errors import InputError, RunError
from twin.io.same_file import refuse_to_replace, same_file

_CHANGE_NO_RUN = ("title", "timeout", "confidence")
_FINAL_FILES = ("summary.json", "report.html")
STUDY_FILES = (*_FINAL_FILES, "runs.csv")


@contextlib.contextmanager
def open_folder(study: Study, out: Path | None, force: bool) -> Iterator[tuple[Path, Journal]]:
    """Begin or resume a study's folder, and yield it with its locked journal.

    `force` overwrites other results. It never discards an unfinished run of the same study, and
    never replaces an input.
    """
    if out is not None:
        for name in (*STUDY_FILES, JOURNAL, "inputs"):
            refuse_to_replace(out / name, input_paths(study), "Name another --out.")
    has_journal = out is not None and (out / JOURNAL).is_file()
    folder = prepare_folder(out, study.name, force or has_journal)
    with contextlib.closing(Journal(folder / JOURNAL)) as journal:
        ours, theirs = _fingerprint(study), journal.fingerprint()
        if theirs is not None and theirs != ours and not force:
            changed = [name for name in theirs | ours if theirs.get(name) != ours.get(name)]
            raise InputError(
                f"{folder} holds runs of another study: {', '.join(changed)} changed. Undo that "
                "to resume (inputs/ has the old files), name another --out, or add --force to "
                "begin again."
            )
        if theirs != ours or (force and (folder / "summary.json").exists()):
            _remove(folder, STUDY_FILES)
            write_files(folder / "inputs", _copies(study, folder / "inputs"))
            journal.begin(ours)
        yield folder, journal


def input_paths(study: Study) -> list[Path]:
    """The full path of each file that a study was read from."""
    written = study.file.folder / Path(study.file.origin).name
    return [path.absolute() for path in (written, *study.scenario.paths, *_data_files(study))]


def withdraw_summary(folder: Path) -> None:
    """Remove the summary and the report.

    A folder with a summary is complete, so it goes before any further run.
    """
    _remove(folder, _FINAL_FILES)


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Replace a file with these lines.

    All or nothing, and never all in memory. The journal's lock keeps other writers out.
    """
    temporary = path.with_name(f".{path.name}.part")
    try:
        try:
            with temporary.open("w", encoding="utf-8", errors="replace", newline="") as file:
                file.writelines(lines)
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise RunError(f"{path}: cannot be written ({error.strerror}).") from None


def _remove(folder: Path, names: tuple[str, ...]) -> None:
    for name in names:
        try:
            (folder / name).unlink(missing_ok=True)
        except OSError as error:
            raise RunError(f"{folder / name}: cannot be replaced ({error.strerror}).") from None


def _fingerprint(study: Study) -> dict[str, str]:
    """A digest of each input that decides the study's runs, by its name in messages.

    By content, so that neither a comment nor a move to another folder or machine counts.
    """
    written = {k: v for k, v in study.file.data.items() if k not in (*_CHANGE_NO_RUN, "seeds")}
    fixed = json.dumps(study.fixed, default=str)
    for given in study.scenario.files:
        fixed = fixed.replace(json.dumps(given), json.dumps(study.scenario.file_name(given)))
    parts: dict[str, object] = {
        "the study file": written,
        "the seeds": list(study.seeds),
        "the samples": study.samples,
        "the keys that are set": fixed,
        "the scenario": study.scenario.data,
        **{f"the version of {name}": number for name, number in versions().items()},
        **_named(_data_files(study)),
    }
    return {
        name: sha256(json.dumps(part, default=str).encode()).hexdigest()
        for name, part in parts.items()
    }


def _data_files(study: Study) -> dict[Path, str]:
    """Networks, series and controllers, by where they were read."""
    files = {study.scenario.path(given): text for given, text in study.scenario.files.items()}
    for controller in filter(None, study.controllers.values()):
        path = Path(controller.path)
        files[path] = controller.text
        files |= {path.with_name(f"{n}.py"): t for n, t in sorted(controller.neighbours.items())}
    return files


def _copies(study: Study, target: Path) -> dict[str, str]:
    """Every input as it was when the study began, but for the user's own files in `target`."""
    files = {study.file.folder / f"{study.name}.toml": study.file.text} | _data_files(study)
    if study.scenario.text:
        files[study.scenario.folder / f"{study.scenario.name}.toml"] = study.scenario.text
    inputs = [*input_paths(study), *files]
    return {n: text for n, text in _named(files).items() if not same_file(target / n, inputs)}


def _named(files: Mapping[Path, str]) -> dict[str, str]:
    named: dict[str, str] = {}
    for number, (path, text) in enumerate(files.items(), 1):
        named[f"{number}-{path.name}" if path.name in named else path.name] = text
    return named

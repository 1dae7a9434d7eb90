"""The example networks inside an installed wntr, which takes seconds to import and so is not."""

from importlib.util import find_spec
from pathlib import Path

from twin.errors import InputError, suggest

WNTR = "wntr:"


def wntr_network(given: str) -> Path:
    """The file that `wntr:Net1` stands for."""
    spec = find_spec("wntr")
    if spec is None or spec.origin is None:
        raise InputError(
            f"{given} is a network of the wntr package, which is not installed. "
            "Install it with: python -m pip install wntr six"
        )
    folder = Path(spec.origin).parent / "library" / "networks"
    files = {path.stem: path for path in sorted(folder.glob("*.inp"))}
    name = given[len(WNTR) :].strip().lower().removesuffix(".inp")
    for stem, path in files.items():
        if stem.lower() == name:
            return path
    raise InputError(f"{given}: wntr has no such network. {suggest(name, files)}")

"""Networks from wntr, which takes seconds to import and so is never imported here."""

import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from twin.errors import InputError, suggest
from twin.files import read_text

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


def is_wntr_model(value: object) -> bool:
    wntr = sys.modules.get("wntr")
    return wntr is not None and isinstance(value, wntr.network.WaterNetworkModel)


def wntr_model_text(model: Any) -> str:
    """As an .inp file, in the units that the model was read in."""
    with tempfile.TemporaryDirectory(prefix="hydroloop-") as folder:
        file = Path(folder, "network.inp")
        units = model.options.hydraulic.inpfile_units
        sys.modules["wntr"].network.write_inpfile(model, str(file), units=units)
        return read_text(file)

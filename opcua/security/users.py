"""The plant's users. Only a salted scrypt hash of each password is kept."""

import hashlib
import hmac
import secrets
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, Field, TypeAdapter, ValidationError

from twin.errors import InputError
from twin.io.text import read_text

Role = Literal["operator", "viewer"]
_Hex = Annotated[str, Field(pattern="^([0-9a-f]{2})+$")]


class UserAccount(BaseModel, frozen=True):
    """A user's role and password hash."""

    role: Role
    salt: _Hex
    scrypt: _Hex


_FILE = TypeAdapter(dict[str, UserAccount])
_NOBODY = UserAccount(role="viewer", salt="00", scrypt="00")


def new_account(role: Role, password: str) -> UserAccount:
    salt = secrets.token_hex(16)
    return UserAccount(role=role, salt=salt, scrypt=_hash(password, salt))


def role_of(accounts: Mapping[str, UserAccount], user: str, password: str) -> Role | None:
    """The user's role, or None for a wrong name or password."""
    # An unknown user costs a hash too, so that timing does not tell who exists.
    account = accounts.get(user, _NOBODY)
    matches = hmac.compare_digest(_hash(password, account.salt), account.scrypt)
    return account.role if matches else None


def read_accounts(path: Path) -> dict[str, UserAccount]:
    try:
        return _FILE.validate_json(read_text(path)) if path.exists() else {}
    except ValidationError:
        raise InputError(
            f"{path}: damaged. Delete it, and add the users again with `hydroloop certificates`."
        ) from None


def format_accounts(accounts: dict[str, UserAccount]) -> bytes:
    return _FILE.dump_json(accounts, indent=2) + b"\n"


def _hash(password: str, salt: str) -> str:
    return hashlib.scrypt(password.encode(), salt=bytes.fromhex(salt), n=2**14, r=8, p=1).hex()

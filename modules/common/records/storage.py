"""The one writer and the one reader of datablock records.

A record is a frozen dataclass. Each field is a key of its section: a number, a string, an array, a tuple of strings,
or a tuple of records, whose count goes under `name` and whose fields under `name_1_field`, `name_2_field` and so on.
A field that is None, or an empty array, has no key. Text is stored with backslash escapes, as the block is ASCII.
"""

import dataclasses
import functools
import types
from typing import Any, ClassVar, Self, get_args, get_origin, get_type_hints

import numpy as np

from covsis.common.errors import InputError
from covsis.common.pipeline.cosmosis_compat import DataBlock, delete_section, put_double_array


class Record:
    """`section` is where the record lives, and `stage` the ini name of the module that usually writes it."""

    section: ClassVar[str]
    stage: ClassVar[str]

    @classmethod
    def is_in(cls, block: DataBlock) -> bool:
        return bool(block.has_section(cls.section))

    @classmethod
    def read(cls, block: DataBlock) -> Self:
        if not cls.is_in(block):
            raise missing_product(cls.section, cls.stage)
        return read_fields(block, cls.section, cls)

    @classmethod
    def read_if_present(cls, block: DataBlock) -> Self | None:
        return cls.read(block) if cls.is_in(block) else None

    def write(self, block: DataBlock) -> None:
        """Write the record, in place of any that is there."""
        if self.is_in(block):
            delete_section(block, self.section)
        write_fields(block, self.section, self)


def missing_product(section: str, stage: str) -> InputError:
    return InputError(
        f"[pipeline] modules: nothing has written the datablock section '{section}' yet. "
        f"Add '{stage}', or a module that stands in for it, earlier in the list."
    )


def write_fields(block: DataBlock, section: str, record: Any, prefix: str = "") -> None:
    for name, kind, _ in _layout(record.__class__):
        value, key = getattr(record, name), prefix + name
        if value is None:
            continue
        if item := _nested(kind):
            block.put_int(section, key, len(value))
            for number, part in enumerate(value, 1):
                assert isinstance(part, item)
                write_fields(block, section, part, f"{key}_{number}_")
        elif kind is str:
            write_text(block, section, key, value)
        elif kind in (bool, int, float):
            block.put(section, key, kind(value))
        elif np.size(value):
            _put_array(block, section, key, np.asarray(value))


def write_text(block: DataBlock, section: str, key: str, text: str) -> None:
    block.put_string(section, key, _escape(text))


def read_fields(block: DataBlock, section: str, record: Any, prefix: str = "") -> Any:
    values: dict[str, Any] = {}
    for name, kind, optional in _layout(record):
        key = prefix + name
        if not block.has_value(section, key):
            if not optional and kind in (bool, int, float, str):
                raise InputError(f"The datablock section '{section}' lacks the key '{key}'. Its writer must set it.")
            values[name] = None if optional else () if get_origin(kind) is tuple else np.zeros(0, int)
            continue
        value = block[section, key]
        if item := _nested(kind):
            value = tuple(read_fields(block, section, item, f"{key}_{n}_") for n in range(1, value + 1))
        elif kind is str:
            value = _unescape(value)
        elif get_origin(kind) is tuple:
            value = tuple(_unescape(text) for text in value)
        values[name] = value
    return record(**values)


@functools.cache
def _layout(record: Any) -> list[tuple[str, Any, bool]]:
    """Each field's name, its type less `| None`, and whether it may be None."""
    hints, layout = get_type_hints(record), []
    for field in dataclasses.fields(record):
        kind = hints[field.name]
        optional = types.NoneType in get_args(kind)
        layout.append((field.name, get_args(kind)[0] if optional else kind, optional))
    return layout


def _nested(kind: Any) -> Any:
    """The record type in a tuple of records, else None."""
    return get_args(kind)[0] if get_origin(kind) is tuple and dataclasses.is_dataclass(get_args(kind)[0]) else None


@functools.lru_cache(maxsize=256)
def _escape(text: str) -> str:
    return text.encode("unicode_escape").decode("ascii")


@functools.lru_cache(maxsize=256)
def _unescape(text: str) -> str:
    return text.encode("ascii").decode("unicode_escape")


def _put_array(block: DataBlock, section: str, key: str, array: Any) -> None:
    if array.dtype.kind == "U":
        block.put_string_array_1d(section, key, list(map(_escape, array.tolist())))
    elif array.dtype.kind != "f":
        block.put(section, key, array.astype(np.intc))
    elif array.ndim == 1:
        block.put_double_array_1d(section, key, array)
    else:
        put_double_array(block, section, key, array)

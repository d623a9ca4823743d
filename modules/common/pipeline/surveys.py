"""Several independent surveys in one pipeline, each with its own stages.

The stages know nothing of this. Each survey's stages use the usual sections of the datablock. After the last of them,
those sections are put away under other names, so that the next survey starts afresh. After the last survey,
`covariance` and `covsis_theory` hold the rows of all the surveys in turn.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from scipy.linalg import block_diag

from covsis.common.arrays import Floats, Ints
from covsis.common.pipeline.context import SURVEY_STAGES, Context
from covsis.common.pipeline.cosmosis_compat import DataBlock, copy_section, delete_section
from covsis.common.records.result import TERMS, Covariance, Theory
from covsis.common.records.row_labels import LABELS
from covsis.common.records.storage import read_fields

PUT_AWAY = "--"
"""A section that is put away is called `<survey>--<section>`, after the ini section of its survey stage."""
CREATED = "covsis_created_sections"
"""The keys of this section name those that the running survey's stages have added to the datablock."""


@contextmanager
def within_survey(context: Context, stage: str, block: DataBlock) -> Iterator[None]:
    """Run a stage inside this context. It does nothing in a pipeline of one survey."""
    if len(context.surveys) == 1 or stage not in SURVEY_STAGES:
        yield
        return
    before = set(block.sections())
    yield
    if stage != "likelihood":  # Its sections are CosmoSIS's own, which all likelihoods share.
        for section in set(block.sections()) - before:
            block[CREATED, section] = True
    if stage == [name for name in SURVEY_STAGES if name in context.sections][-1]:
        _put_away(block, context.survey_name)
        if context.survey_name == context.surveys[-1].survey_name:
            _join(block, [survey.survey_name for survey in context.surveys])


def is_between_stages(block: DataBlock) -> bool:
    """Say whether one of several surveys has begun and not ended, so that the usual sections are its own."""
    return bool(block.has_section(CREATED))


def survey_blocks(context: Context, block: DataBlock) -> list[DataBlock]:
    """Return, for each survey, the finished block as it would be if that survey were alone."""
    if len(context.surveys) == 1:
        return [block]
    blocks = [block.clone() for _ in context.surveys]
    for survey, own in zip(context.surveys, blocks, strict=True):
        prefix = survey.survey_name + PUT_AWAY
        for section in [name.removeprefix(prefix) for name in own.sections() if name.startswith(prefix)]:
            copy_section(own, prefix + section, section)
    return blocks


def rows_of_surveys(blocks: Sequence[DataBlock]) -> list[Ints]:
    """Return the rows of the joint matrix that belong to each of the `survey_blocks`."""
    ends = np.cumsum([len(block[Theory.section, "signal"]) for block in blocks])
    return np.split(np.arange(ends[-1]), ends[:-1])


def _put_away(block: DataBlock, survey: str) -> None:
    created = {name for _, name in block.keys(CREATED)}
    delete_section(block, CREATED)
    for section in block.sections():
        if PUT_AWAY not in section and (section in created or section.startswith("covsis_")):
            copy_section(block, section, survey + PUT_AWAY + section)
            delete_section(block, section)


def _join(block: DataBlock, surveys: Sequence[str]) -> None:
    parts = [read_fields(block, survey + PUT_AWAY + Theory.section, Theory) for survey in surveys]
    theory = Theory(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in ("signal", *LABELS)})
    theory.write(block)
    sections = [survey + PUT_AWAY + Covariance.section for survey in surveys]
    if all(block.has_section(section) for section in sections):
        own = [read_fields(block, section, Covariance) for section in sections]
        marks = [f"[{survey}] {part.indefinite}" for survey, part in zip(surveys, own, strict=True) if part.indefinite]
        Covariance.of(theory, indefinite=" ".join(marks) or None, **_block_diagonal(own)).write(block)


def _block_diagonal(parts: Sequence[Covariance]) -> dict[str, Floats]:
    """Join the totals and the terms. The terms must sum to the total, so there are none unless each survey has some."""
    matrices = {"total": block_diag(*(part.total for part in parts))}
    if all(part.terms for part in parts):
        for name in (name for name in TERMS if any(name in part.terms for part in parts)):
            matrices[name] = block_diag(*(part.terms.get(name, np.zeros_like(part.total)) for part in parts))
    return matrices

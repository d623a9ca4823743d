"""The modules of a pipeline that are no covsis stages: what their options say, and what they read and wrote."""

from dataclasses import dataclass, field
from pathlib import Path

from covsis.common.options import BOOLEANS
from covsis.common.pipeline.context import Context
from covsis.common.pipeline.cosmosis_compat import DataBlock

READS, WRITES = ("READ-OK", "READ-DEFAULT"), ("WRITE-OK", "REPLACE-OK")


@dataclass(frozen=True)
class ListedModule:
    """One entry of `[pipeline] modules`. `kind` is the name of its file, without the ending."""

    place: int
    name: str
    kind: str
    options: dict[str, str]

    def text(self, option: str, default: str = "") -> str:
        return self.options.get(option, default).strip("'\"").lower()

    def flag(self, option: str, default: bool) -> bool:
        return BOOLEANS.get(self.text(option), default)

    def suffix(self, option: str) -> str:
        """Return what the library appends to the name of a section for this option."""
        return f"_{self.text(option)}" if self.text(option) else ""


@dataclass
class SectionUse:
    """The datablock sections that one module has read and written."""

    read: set[str] = field(default_factory=set)
    written: set[str] = field(default_factory=set)


class OtherModules:
    """The other modules, as one stage sees them. `place` is the stage's own place in the list."""

    def __init__(self, context: Context, section: str) -> None:
        modules = context.pipeline.modules
        names = [module.name.lower() for module in modules]
        start = names.index(context.survey_name) if context.survey_name in names else 0
        self.place = names.index(section, start) if section in names[start:] else len(names)
        self.all = [
            ListedModule(place, name, Path(module.filename).stem, context.entries(name))
            for place, (name, module) in enumerate(zip(names, modules, strict=True))
            if name not in context.stage_sections
        ]
        self.later = [module for module in self.all if module.place > self.place]
        self._uses: dict[str, SectionUse] | None = None

    def of_kind(self, *kinds: str) -> list[ListedModule]:
        return [module for module in self.all if module.kind in kinds]

    def uses(self, block: DataBlock) -> dict[str, SectionUse]:
        """Return what each earlier module has used, by the log of the first block that the stage saw.

        The log of a later block may be cut short, as `fast_slow` skips modules.
        """
        if self._uses is None:
            self._uses, use = {module.name: SectionUse() for module in self.all}, SectionUse()
            for number in range(block.get_log_count() if self.all else 0):
                action, section, *_ = block.get_log_entry(number)
                if action == "MODULE-START":
                    use = self._uses.get(section.lower(), SectionUse())
                elif action in READS + WRITES:
                    (use.read if action in READS else use.written).add(section.lower())
        return self._uses

    def have_read(self, block: DataBlock, section: str) -> bool:
        return any(section in use.read for use in self.uses(block).values())

    def claim(self, block: DataBlock, section: str) -> bool:
        """Say whether another module has read this section, or names it in its options."""
        return self.have_read(block, section) or any(
            section in text.lower().replace("/", " ").split() for module in self.all for text in module.options.values()
        )

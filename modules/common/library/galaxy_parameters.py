"""The linear alignments, bias and magnification of a survey's samples, from wherever the pipeline keeps them."""

from collections.abc import Callable

import numpy as np

from covsis.common.arrays import Floats
from covsis.common.errors import OptionError
from covsis.common.library.modules import ListedModule
from covsis.common.library.projections import (
    CLUSTERING,
    GGL,
    INTRINSIC,
    SHEAR,
    NamedBins,
    Projected,
    Projections,
    named_bins,
    sections_of,
)
from covsis.common.pipeline.cosmosis_compat import DataBlock
from covsis.common.pipeline.parameters import names_in, parameter, refuse_unknown
from covsis.common.records.survey import LENS, SOURCE, Samples

ALIGNMENTS, BIAS, MAGNIFICATION = "intrinsic_alignment_parameters", "bias_lens", "magnification_lens"
ALIGNMENT_SCALE = 0.0134
"""This is C1 rho_crit, in the normalisation of Bridle & King (2007)."""
LIBRARY_ALIGNMENT_SCALE = 0.013873
"""The standard library computes it from C1 = 5e-14 Mpc^3 / (h^2 Msun), and does not round it."""
UNMAGNIFIED = 0.4
"""Magnification has no effect at this slope s of the counts, where 5 s - 2 = 0."""
UNALIGNED = {"a": 0.0, "alpha": 0.0, "z0": 0.62}
TATT, LINEAR = "tatt_interface", "linear_alignments_interface"
BIN_BIAS = ("bin_bias", "binwise_bias")


class GalaxyParameters:
    """Reads the parameters of one point. `origins` says where those came from that another module uses too.

    `unapplied` lists the sections that are in our model, though the pipeline's own spectra lack them.
    """

    def __init__(self, block: DataBlock, others: Projections, samples: Samples) -> None:
        self.block, self.others, self.samples = block, others, samples
        self.origins: list[str] = []
        self.unapplied: list[str] = []

    def alignments(self, stated: str | None) -> Floats:
        """Return a, alpha, z0 and C1 rho_crit as [4, source]."""
        if not self.samples.sources:
            self.refuse_unknown(ALIGNMENTS, list(UNALIGNED))
        parts = [self._alignments(sample, stated) for sample in self._samples(SOURCE)]
        return np.hstack([np.zeros((4, 0)), *parts])

    def bias(self, stated: str | None) -> Floats:
        """Return the linear bias as [lens]."""
        return self._by_lens(lambda sample: self._bias(sample, stated))

    def count_slopes(self, stated: str | None) -> Floats:
        """Return the slope s of the counts as [lens]."""
        if not self.samples.lenses:
            self.refuse_unknown(MAGNIFICATION, [])
        return self._by_lens(lambda sample: self._slopes(sample, stated))

    def refuse_unknown(self, section: str, known: list[str]) -> None:
        """Refuse a parameter that we do not read, unless the section is another module's too."""
        if self.block.has_section(section) and not self.others.claim(self.block, section):
            refuse_unknown(self.block, section, known)

    def _samples(self, family: int) -> list[NamedBins]:
        name, count = ("source", len(self.samples.sources)) if family == SOURCE else ("lens", len(self.samples.lenses))
        return named_bins(self.block, self.samples, family) or [NamedBins(name, 0, count)] * bool(count)

    def _by_lens(self, read: Callable[[NamedBins], Floats]) -> Floats:
        """The pipeline has a value for each redshift bin. Where it has no model, each lens sample has its own."""
        named, count = self._samples(LENS), len(self.samples.lenses)
        if len(named) == 1 and not self._is_modelled(named[0], LENS):
            return read(NamedBins(named[0].name, 0, count))
        values = np.concatenate([[], *map(read, named)])
        return values if len(values) == count else values[self.samples.lens_redshift_bin]

    def _projected(self, sample: NamedBins, family: int) -> Projected | None:
        if family == SOURCE:
            return self.others.find((SHEAR, GGL), None, sample.name)
        return self.others.find((CLUSTERING, GGL), sample.name, None)

    def _is_modelled(self, sample: NamedBins, family: int) -> bool:
        """Say whether any other module makes spectra of this sample."""
        if not self.others.all:
            return False
        kinds, names = (
            ((SHEAR, GGL), (None, sample.name)) if family == SOURCE else ((CLUSTERING, GGL), (sample.name, None))
        )
        return bool(self._projected(sample, family)) or any(sections_of(self.block, kind, *names) for kind in kinds)

    def _bins(self, section: str, key: str, sample: NamedBins, default: float | None = None) -> Floats:
        """Read one parameter for each bin, whose number stands for `{}` in the key."""
        return np.array([parameter(self.block, section, key.format(n + 1), default) for n in range(sample.count)])

    def _own_bins(self, section: str, prefix: str, sample: NamedBins, default: float | None = None) -> Floats:
        """Read from a section of ours, in which the bins of several samples are numbered in turn."""
        count = len(self.samples.lenses)
        self.refuse_unknown(section, [f"{prefix}{number + 1}" for number in range(count)])
        numbers = range(sample.first + 1, sample.first + sample.count + 1)
        return np.array([parameter(self.block, section, f"{prefix}{number}", default) for number in numbers])

    def _require(self, option: str, section: str) -> None:
        if not self.block.has_section(section):
            raise OptionError(f"{option}: there is no section [{section}] in the values file or the datablock.")

    # Alignments

    def _alignments(self, sample: NamedBins, stated: str | None) -> Floats:
        entry = self._projected(sample, SOURCE)
        amplitude: Floats | float = 1.0
        if stated:
            values = self._stated_alignments(stated.lower())
        elif entry and entry.combined:
            self.origins.append(f"the alignments of [{ALIGNMENTS}], as '{entry.module.name}' applies them")
            defaults = UNALIGNED | {"z0": 0.5}
            values = [*(parameter(self.block, ALIGNMENTS, *item) for item in defaults.items()), LIBRARY_ALIGNMENT_SCALE]
        elif entry:
            values, amplitude = self._added_alignments(sample, entry)
        else:
            earlier = [module for module in self.others.of_kind(TATT, LINEAR) if module.place < self.others.place]
            if len({self._section_of(module) for module in earlier}) > 1:
                raise OptionError("alignment_section is required, as the pipeline has several models of alignments.")
            values = (
                self._made_by(earlier[-1]) if earlier else self._by_keys(ALIGNMENTS, self._is_modelled(sample, SOURCE))
            )
        table = np.outer(values, np.ones(sample.count))
        table[0] *= amplitude
        return table

    def _stated_alignments(self, section: str) -> list[float]:
        if section == "none":
            return [*UNALIGNED.values(), ALIGNMENT_SCALE]
        self._require("alignment_section", section)
        if not {"a", "a1"} & set(names_in(self.block, section)):
            raise OptionError(f"alignment_section: [{section}] has no amplitude. Give it `a` or `a1`.")
        makers = [module for module in self.others.of_kind(TATT, LINEAR) if self._section_of(module) == section]
        return self._made_by(makers[-1]) if makers else self._by_keys(section, shared=True)

    def _added_alignments(self, sample: NamedBins, entry: Projected) -> tuple[list[float], Floats | float]:
        """Follow the spectra back from `add_intrinsic`, through `project_2d`, to the module that made their P(k)."""
        flag = "shear-shear" if entry.kind == SHEAR else "position-shear"
        following = self.others.following(entry, "add_intrinsic")
        adders = [module for module in following if module.suffix("suffix") == entry.suffix and module.flag(flag, True)]
        intrinsic = self.others.find((INTRINSIC,), None, sample.name)
        by_other = not following and self.others.have_read(self.block, "shear_cl_gi" + entry.suffix)
        if not intrinsic or not (adders or by_other):
            if self.others.of_kind(TATT, LINEAR) or self.others.claim(self.block, ALIGNMENTS):
                self.origins.append(f"no alignments, as no module adds them to '{entry.section}'")
                return [*UNALIGNED.values(), ALIGNMENT_SCALE], 1.0
            if parameter(self.block, ALIGNMENTS, "a", 0.0):
                self.unapplied.append(ALIGNMENTS)
            return self._by_keys(ALIGNMENTS, shared=False), 1.0
        makers = [
            module
            for module in self.others.of_kind(TATT, LINEAR)
            if module.place < intrinsic.module.place and module.suffix("name") == intrinsic.power_suffix
        ]
        values = self._made_by(makers[-1]) if makers else self._by_keys(ALIGNMENTS + intrinsic.power_suffix, True)
        if adders and adders[0].flag("perbin", False):
            return values, self._bins(ALIGNMENTS + entry.suffix, "a1_{}", sample)
        return values, 1.0

    @staticmethod
    def _section_of(maker: ListedModule) -> str:
        return ALIGNMENTS + maker.suffix("param_name" if maker.kind == TATT else "name")

    def _made_by(self, maker: ListedModule) -> list[float]:
        """Read the parameters as one of the library's two modules does, with its defaults."""
        section, block = self._section_of(maker), self.block
        choosers = [module for module in self.others.of_kind("choose_ia_params") if module.place < maker.place]
        ending = choosers[-1].suffix("suffix") if choosers and section == ALIGNMENTS else ""

        def value(key: str, default: float | None = None) -> float:
            return parameter(block, section, key + ending if block.has_value(section, key + ending) else key, default)

        if maker.kind == TATT and maker.place < self.others.place and not block.has_value(section, "a1"):
            return self._by_keys(section, shared=True)  # TATT leaves a1 behind, so the section has been replaced.
        self.origins.append(f"the linear alignments of [{section}], as '{maker.name}' reads them")
        if maker.kind == TATT:
            linear = maker.text("ia_model", "nla") not in ("tt", "mixed_only") and not maker.flag("no_ia_e", False)
            return [linear * value("a1", 1.0), value("alpha1", 0.0), value("z_piv", 0.0), LIBRARY_ALIGNMENT_SCALE]
        end = min(
            (
                m.place
                for m in self.others.of_kind(LINEAR)
                if m.place > maker.place and m.text("name") == maker.text("name")
            ),
            default=np.inf,
        )
        evolves = any(
            maker.place < module.place < end and module.text("name") == maker.text("name")
            for module in self.others.of_kind("ia_z_powerlaw")
        )
        return [value("a"), value("alpha") if evolves else 0.0, value("z0", 0.0), LIBRARY_ALIGNMENT_SCALE]

    def _by_keys(self, section: str, shared: bool) -> list[float]:
        """Read a section that no module of the library is known to use. Only a `shared` one may hold TATT's keys."""
        block, names = self.block, names_in(self.block, section)
        shared = shared or bool(names) and self.others.claim(block, section)
        if shared and set(names) - set(UNALIGNED) and ("a" in names) == ("a1" in names):
            fault = "both a and a1" if "a" in names else "neither a nor a1"
            raise OptionError(
                f"alignment_section is required, as [{section}] has {fault}. "
                "Name a section with the linear part of the alignments, or write `none`."
            )
        if shared and "a1" in names:
            self.origins.append(f"the linear alignments a1, alpha1 and z_piv of [{section}]")
            return [
                *(parameter(block, section, key, 0.0) for key in ("a1", "alpha1", "z_piv")),
                LIBRARY_ALIGNMENT_SCALE,
            ]
        self.refuse_unknown(section, list(UNALIGNED))
        if shared and names:
            self.origins.append(f"the alignments a, alpha and z0 of [{section}]")
        return [*(parameter(block, section, *item) for item in UNALIGNED.items()), ALIGNMENT_SCALE]

    # Bias and magnification

    def _bias(self, sample: NamedBins, stated: str | None) -> Floats:
        if stated:
            self._require("bias_section", stated.lower())
            return self._bias_in(stated.lower(), sample)
        entry = self._projected(sample, LENS)
        factors = self._applied_biases(sample, entry) if entry else []
        if factors:
            self.origins += [f"the linear bias of [{section}]" for section, _ in factors]
            return np.prod([values for _, values in factors], axis=0)
        present = [s for s in dict.fromkeys((f"bias_{sample.name}", "bin_bias", BIAS)) if self.block.has_section(s)]
        used = [section for section in present if self.others.have_read(self.block, section)]
        sections = used or (present if self._is_modelled(sample, LENS) else [])
        if not sections and entry and entry.tracer == "position":
            self.origins.append(f"a bias of 1, as no module applies another to '{entry.section}'")
            return np.ones(sample.count)
        if not sections:
            return self._own_bins(BIAS, "b", sample)
        found = [self._bias_in(section, sample) for section in sections]
        if not all(np.array_equal(values, found[0]) for values in found):
            raise OptionError(f"bias_section is required, as [{'] and ['.join(sections)}] hold different biases.")
        self.origins.append(f"the linear bias of [{sections[0]}]")
        return found[0]

    def _applied_biases(self, sample: NamedBins, entry: Projected) -> list[tuple[str, Floats]]:
        """Return each section whose bias the library's modules put on these spectra, and its values."""
        keys = {"lingal": entry.module.text("lin_bias_prefix", "b") + "{}", "nlgal": "b1e_bin{}"}
        found = [(f"bias_{sample.name}", keys[entry.tracer])] if entry.tracer in keys else []
        if entry.tracer == "genericclustering" and self.others.of_kind("constant_bias"):
            found.append(("galaxy_bias", "b"))
        for module in self.others.following(entry, *BIN_BIAS):
            found.append(("bin_bias", "b{}" if module.flag("perbin", True) else "b0"))
        return [(section, self._bins(section, key, sample)) for section, key in found]

    def _bias_in(self, section: str, sample: NamedBins) -> Floats:
        keys = [key for key in ("b{}", "b1e_bin{}", "b0") if self.block.has_value(section, key.format(1))]
        if section == BIAS and keys[:1] == ["b{}"] and sample.first:
            return self._own_bins(BIAS, "b", sample)
        return self._bins(section, [*keys, "b{}"][0], sample)

    def _slopes(self, sample: NamedBins, stated: str | None) -> Floats:
        """The library's kernel has the factor 2 (alpha - 1), and ours 5 s - 2. So s = 0.4 alpha."""
        block, theirs = self.block, f"mag_alpha_{sample.name}"
        if stated and stated.lower() == "none":
            return np.full(sample.count, UNMAGNIFIED)
        if stated:
            self._require("magnification_section", stated.lower())
            if block.has_value(stated, "alpha_1"):
                return UNMAGNIFIED * self._bins(stated, "alpha_{}", sample)
            return self._own_bins(stated.lower(), "s", sample, UNMAGNIFIED)
        if not block.has_section(theirs):
            if block.has_section(MAGNIFICATION) and self._projected(sample, LENS):
                self.unapplied.append(MAGNIFICATION)
            return self._own_bins(MAGNIFICATION, "s", sample, UNMAGNIFIED)
        if entry := self._projected(sample, LENS):
            added = self.others.following(entry, "add_magnification")
            applied = bool(added) or any(self.others.have_read(block, f"magnification{s}_cl") for s in ("", "_shear"))
        else:
            applied = self.others.claim(block, theirs) or self._is_modelled(sample, LENS)
        if not applied:
            self.origins.append(f"not the magnification of [{theirs}], which no module adds to the spectra")
            return self._own_bins(MAGNIFICATION, "s", sample, UNMAGNIFIED)
        slopes = UNMAGNIFIED * self._bins(theirs, "alpha_{}", sample)
        if block.has_section(MAGNIFICATION) and not np.allclose(
            self._own_bins(MAGNIFICATION, "s", sample, UNMAGNIFIED), slopes
        ):
            raise OptionError(f"magnification_section is required, as [{theirs}] and [{MAGNIFICATION}] differ.")
        self.origins.append(f"the magnification of [{theirs}]")
        return slopes

"""From `[terms] mask_coupling` and what is known of the footprint, to the `MaskCoupling` record."""

from collections.abc import Sequence

from covsis.common.errors import InputError
from covsis.common.numerics.accuracy import Accuracy
from covsis.common.pipeline.selection import TermsOptions
from covsis.common.records.coupling import MaskCoupling
from covsis.common.records.survey import Footprints, PairRatio, Samples
from covsis.survey.coupling.from_maps import coupling_of_maps
from covsis.survey.coupling.from_pairs import cap_ratios, coupling_of_pairs
from covsis.survey.coupling.spectra import MaskedBands
from covsis.survey.footprint.masks import MaskedSky


def mask_coupling(
    wanted: TermsOptions,
    samples: Samples,
    footprints: Footprints,
    sky: MaskedSky | None,
    ratios: Sequence[PairRatio],
    accuracy: Accuracy,
    bands: MaskedBands | None = None,
) -> tuple[MaskCoupling | None, list[PairRatio]]:
    """Return the record, if any is needed, and the densities on caps that the pure noise must then use as well.

    `ratios` are the pair densities that were measured, or that follow from the masks. The `bands` of masked maps
    need the coupling in either model.
    """
    method, maps = wanted.coupling(sky is not None, bands is not None), sky and sky.sample_maps
    if method == "exact" and not maps:
        raise InputError(
            "[terms] mask_coupling = exact needs the footprint as a map. Give one in [survey] mask, or write `pairs`."
        )
    if wanted.mask_coupling_seed and (method == "none" or not maps):
        raise InputError("[terms] mask_coupling_seed has no effect, as no modes are traced on a map. Remove it.")
    if method == "none" and (sky or not ratios or wanted.mask_coupling):
        return None, []
    caps = [] if sky else cap_ratios(samples, footprints, ratios, accuracy)
    if maps:
        origin, fields = "the maps", coupling_of_maps(maps, method, accuracy, bands)
    else:
        known = {"the mask's spectrum": sky, "the measured pair counts": ratios and not sky, "a spherical cap": caps}
        origin = "the pair density of " + " and ".join(words for words, used in known.items() if used)
        fields = coupling_of_pairs(samples, footprints, [*ratios, *caps], accuracy)
    record = MaskCoupling(
        method=method,
        by_default=wanted.mask_coupling is None,
        origin=origin,
        n_source=len(samples.source_n_eff),
        area=footprints.area[footprints.of_tracers((len(samples.source_n_eff), len(samples.lens_n_eff))).diagonal()],
        file=wanted.mask_coupling_file,
        seed=wanted.mask_coupling_seed,
        **fields,
    )
    return record, caps if method != "none" else []

"""Where each galaxy sample lies on the sky, and how its weight and its noise vary there."""

from dataclasses import dataclass

from covsis.formats.healpix import MaskMap


@dataclass(frozen=True)
class SampleMaps:
    """Two maps for each galaxy sample: the sources first, then the lenses. Equal maps are the very same object.

    weights  w, the summed galaxy weight per area
    noises   v, the summed weight^2 sigma^2 per area

    Each is scaled so that its integral is the area A of the sample's mask. The sample's noise per area is then N v,
    where N = sigma^2 / n_eff. Without weight or noise maps, both are the mask.
    """

    weights: tuple[MaskMap, ...]
    noises: tuple[MaskMap, ...]

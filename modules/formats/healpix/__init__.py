"""Masks and weight maps in HEALPix pixels: their files, and their rotation to other coordinates."""

from covsis.formats.healpix.reading import is_map, read_mask_map, read_weight_map
from covsis.formats.healpix.rotation import in_frame
from covsis.formats.healpix.sky_map import MaskMap, area_of_product, combined

__all__ = ["MaskMap", "area_of_product", "combined", "in_frame", "is_map", "read_mask_map", "read_weight_map"]

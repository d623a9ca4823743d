"""Measure n_eff, sigma_e, pair and triplet counts and maps of the depth on galaxy catalogues, for [survey] to read.

    covsis count --sources shapes.fits --source-weight weight --source-bin tomo_bin --area 777 --output counts

A catalogue is a FITS, HDF5 or Parquet table. Then add `%include counts/survey.ini` to a pipeline.
For a large catalogue, `--mask FILE --maps --no-pairs` is much the quickest.
To share the sky among processes, run `mpirun -n 8 covsis count --mpi ...`.
"""

import argparse
import math
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from covsis.catalogues.catalogue import CatalogueLayout
from covsis.catalogues.columns import optional_library
from covsis.catalogues.counting import Footprint, Settings, count
from covsis.catalogues.workers import Workers
from covsis.common.errors import InputError
from covsis.formats.healpix.sky_map import FRAMES, MAX_NSIDE, frame_named

FAMILIES = {"source": "sources", "lens": "lenses"}
MAX_ORDER, TRIPLET_SLOP = 20, 0.12
PAIR_DEFAULTS = {"theta_min": 0.5, "theta_max": 300.0, "n_theta": 36, "pair_slop": 0.1}


def _number(kind: type, low: float, high: float) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not low <= (value := kind(text)) <= high:
            raise argparse.ArgumentTypeError(f"{text} is not between {low:g} and {high:g}")
        return value

    return number


def _path(text: str) -> Path:
    return Path(text).expanduser()


def add_arguments(parser: argparse.ArgumentParser) -> None:
    area, angle, slop = _number(float, 1e-4, 41253), _number(float, 1e-3, 5400), _number(float, 0, 0.3)
    parser.add_argument("--output", type=_path, required=True, metavar="FOLDER", help="where to write the files")
    parser.add_argument("--area", type=area, metavar="DEG2", help="the area that n_eff refers to")
    parser.add_argument("--mask", type=_path, metavar="FILE", help="a HEALPix, HealSparse or TXPipe map, for --area")
    parser.add_argument("--angle-unit", choices=("deg", "rad"), default="deg", help="of the positions (default: deg)")
    parser.add_argument("--frame", type=frame_named, choices=FRAMES, help="of the positions (default: equatorial)")
    for family, plural in FAMILIES.items():
        add = parser.add_argument_group(plural).add_argument
        add(f"--{plural}", type=_path, metavar="FILE", help=f"the catalogue of {plural}")
        add(f"--{family}-table", metavar="NAME", help="its FITS extension or HDF5 path, if it has several tables")
        add(f"--{family}-ra", metavar="COLUMN", help="right ascension (default: ra)")
        add(f"--{family}-dec", metavar="COLUMN", help="declination (default: dec)")
        if family == "source":
            for name in ("e1", "e2"):
                add(f"--{name}", metavar="COLUMN", help=f"a calibrated component of the ellipticity (default: {name})")
            add("--no-shapes", action="store_true", default=None, help="read no ellipticities, and measure no sigma_e")
        add(f"--{family}-weight", metavar="COLUMN", help="weights; rows of weight 0 are left out (default: all 1)")
        add(f"--{family}-bin", metavar="COLUMN", help="each row's bin, from 1 (default: one bin)")
        add(f"--{family}-bin-edges", type=float, nargs="+", metavar="X", help="cut that column into low <= x < high")
        add(f"--{family}-bin-labels", type=int, nargs="+", metavar="N", help="or: its value for bin 1, bin 2, ...")
        add(f"--{family}-area", type=area, metavar="DEG2", help=f"the area of the {plural}, if it is not --area")
        add(f"--{family}-mask", type=_path, metavar="FILE", help=f"the mask of the {plural}, if it is not --mask")
    add = parser.add_argument_group("maps").add_argument
    add("--maps", action="store_true", help="make a weight map and a noise map of each bin; they need a mask")
    nsides = [2**order for order in range(MAX_NSIDE.bit_length())]
    add("--map-nside", type=int, choices=nsides, metavar="N", help="their N_side (default: 200-800 galaxies a pixel)")
    add("--no-pairs", action="store_true", help="count no pairs, which take nearly all of the time")
    add = parser.add_argument_group("counting").add_argument
    add("--theta-min", type=angle, metavar="ARCMIN", help="the smallest separation (default: 0.5)")
    add("--theta-max", type=angle, metavar="ARCMIN", help="the largest separation (default: 300)")
    add("--n-theta", type=_number(int, 1, 10000), metavar="N", help="rings, even in ln theta (default: 36)")
    add("--pair-slop", type=slop, metavar="X", help="relative error of a separation (default: 0.1)")
    add("--triplets", action="store_true", help="count triplets of sources too, for the mixed term of xi+ and xi-")
    add("--max-order", type=_number(int, 0, 200), metavar="N", help=f"their highest multipole (default: {MAX_ORDER})")
    add("--triplet-slop", type=slop, metavar="X", help=f"radius over distance of a group (default: {TRIPLET_SLOP})")
    add("--threads", type=_number(int, 1, 4096), metavar="N", help="for pairs (default: all cores, or 1 with --mpi)")
    add("--mpi", action="store_true", help="share the patches of sky among the ranks of mpirun")


def run(arguments: argparse.Namespace) -> int:
    comm = optional_library("mpi4py.MPI").COMM_WORLD if arguments.mpi else None
    workers = Workers(comm, arguments.threads or (1 if arguments.mpi else None))
    try:
        count(_inputs(arguments), _settings(arguments), arguments.output, workers)
    except InputError:  # Every rank finds the same fault, and one message is enough.
        if workers.is_first:
            raise
        return 1
    except Exception:
        if comm is not None and comm.size > 1:  # The other ranks would wait for this one for ever.
            traceback.print_exc()
            comm.Abort(1)
        raise
    return 0


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _refuse_without(arguments: argparse.Namespace, names: list[str], needed: str) -> None:
    for name in names:
        if getattr(arguments, name) is not None and not getattr(arguments, needed):
            raise InputError(f"{_flag(name)} has no use without {_flag(needed)}. Give both or neither.")


def _inputs(arguments: argparse.Namespace) -> list[tuple[CatalogueLayout, Footprint]]:
    _refuse_without(arguments, ["e1", "e2", "no_shapes"], "sources")
    if arguments.no_shapes and (needy := [name for name in ("e1", "e2", "maps") if getattr(arguments, name)]):
        raise InputError(f"{_flag(needy[0])} cannot be used with --no-shapes. Leave out one of them.")
    for family, plural in FAMILIES.items():
        _refuse_without(arguments, [name for name in vars(arguments) if name.startswith(f"{family}_")], plural)
    families = [family for family, plural in FAMILIES.items() if getattr(arguments, plural)]
    if not families:
        raise InputError("there is nothing to count. Give --sources, --lenses or both.")
    inputs = [(_layout(arguments, family), _footprint(arguments, family)) for family in families]
    used = [footprint.option for _, footprint in inputs]
    for name in ("area", "mask"):
        if getattr(arguments, name) and name not in used:
            raise InputError(f"--{name} has no use, as each catalogue has its own footprint. Leave it out.")
    if len({isinstance(footprint.value, Path) for _, footprint in inputs}) > 1:
        raise InputError("one footprint is a mask and the other an area. Give two masks, or two areas.")
    for name in ("maps", "frame"):
        if getattr(arguments, name) and not isinstance(inputs[0][1].value, Path):
            raise InputError(f"--{name} needs to know where the footprint lies. Give --mask in place of the area.")
    return inputs


def _layout(arguments: argparse.Namespace, family: str) -> CatalogueLayout:
    def given(name: str) -> Any:
        return getattr(arguments, f"{family}_{name}")

    _refuse_without(arguments, [f"{family}_bin_edges", f"{family}_bin_labels"], f"{family}_bin")
    edges, labels = tuple(given("bin_edges") or ()), tuple(given("bin_labels") or ())
    if edges and labels:
        raise InputError(f"give --{family}-bin-edges or --{family}-bin-labels, not both.")
    if len(edges) == 1 or any(map(math.isnan, edges)) or sorted(set(edges)) != list(edges):
        raise InputError(f"--{family}-bin-edges must be two or more rising numbers.")
    if len(set(labels)) < len(labels):
        raise InputError(f"--{family}-bin-labels lists a value twice. Give each bin its own.")
    has_shapes = family == "source" and not arguments.no_shapes
    return CatalogueLayout(
        path=getattr(arguments, FAMILIES[family]),
        family=family,
        table=given("table"),
        ra=given("ra") or "ra",
        dec=given("dec") or "dec",
        unit=arguments.angle_unit,
        weight=given("weight"),
        bin=given("bin"),
        bin_edges=edges,
        bin_labels=labels,
        ellipticity=(arguments.e1 or "e1", arguments.e2 or "e2") if has_shapes else (),
    )


def _footprint(arguments: argparse.Namespace, family: str) -> Footprint:
    for prefix in (f"{family}_", ""):
        given = [name for name in (f"{prefix}area", f"{prefix}mask") if getattr(arguments, name)]
        if len(given) == 2:
            raise InputError(f"give {_flag(given[0])} or {_flag(given[1])}, not both.")
        if given:
            return Footprint(given[0], getattr(arguments, given[0]))
    raise InputError(f"the n_eff of the {FAMILIES[family]} needs an area. Give --area, in deg^2, or --mask.")


def _settings(arguments: argparse.Namespace) -> Settings:
    given = {name: getattr(arguments, name) for name in PAIR_DEFAULTS if getattr(arguments, name) is not None}
    for_pairs = [*given, *(name for name in ("triplets", "threads", "mpi") if getattr(arguments, name))]
    if arguments.no_pairs and for_pairs:
        raise InputError(f"{_flag(for_pairs[0])} cannot be used with --no-pairs. Leave out one of them.")
    rings: dict[str, Any] = PAIR_DEFAULTS | given
    if rings["theta_min"] >= rings["theta_max"]:
        raise InputError("--theta-min must be below --theta-max.")
    if arguments.triplets and not arguments.sources:
        raise InputError("--triplets counts sources. Give --sources.")
    _refuse_without(arguments, ["max_order", "triplet_slop"], "triplets")
    _refuse_without(arguments, ["map_nside"], "maps")
    order = MAX_ORDER if arguments.max_order is None else arguments.max_order
    return Settings(
        **rings,
        triplet_slop=TRIPLET_SLOP if arguments.triplet_slop is None else arguments.triplet_slop,
        max_order=order if arguments.triplets else None,
        pairs=not arguments.no_pairs,
        maps=arguments.maps,
        map_nside=arguments.map_nside,
        frame=arguments.frame,
    )

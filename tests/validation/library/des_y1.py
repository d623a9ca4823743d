"""The real DES Y1 data, where the library's own file is absent.

TJPCov ships the 457 points that pass the scale cuts as a SACC file, with their n(z) and the published covariance. The
library's example wants a twopoint file, so they are rewritten as one. No covsis code takes part.
"""

import numpy as np
from astropy.io import fits

TYPES = {
    "xip": ("galaxy_shear_xi_plus", "G+R", "G+R"),
    "xim": ("galaxy_shear_xi_minus", "G-R", "G-R"),
    "gammat": ("galaxy_shearDensity_xi_t", "GPR", "G+R"),
    "wtheta": ("galaxy_density_xi", "GPR", "GPR"),
}
ORDER_IN_SACC = ("wtheta", "gammat", "xim", "xip")
"""Its matrix follows its tables."""


def as_twopoint(sacc_file, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    with fits.open(sacc_file) as file:
        tables = {name: _spectrum(name, file[f"data:{TYPES[name][0]}"].data) for name in ORDER_IN_SACC}
        redshifts = [_redshifts(file, "source", "src", 4), _redshifts(file, "lens", "lens", 5)]
        matrix = fits.ImageHDU(file["covariance"].data.copy(), name="COVMAT")
    matrix.header["COVDATA"], start = True, 0
    for number, (name, table) in enumerate(tables.items()):
        matrix.header.update({f"STRT_{number}": start, f"NAME_{number}": name})
        start += len(table.data)
    fits.HDUList([fits.PrimaryHDU(), matrix, *tables.values(), *redshifts]).writeto(path, overwrite=True)
    return path


def _spectrum(name, rows):
    bins = [[int(tracer[-1]) + 1 for tracer in rows[column]] for column in ("tracer_0", "tracer_1")]
    columns = [
        fits.Column("BIN1", "K", array=bins[0]),
        fits.Column("BIN2", "K", array=bins[1]),
        fits.Column("ANGBIN", "K", array=(20 * np.log(rows["theta"] / 2.5) / np.log(100)).astype(int)),
        fits.Column("VALUE", "D", array=rows["value"]),
        fits.Column("ANG", "D", "arcmin", array=rows["theta"]),
    ]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update({"EXTNAME": name, "2PTDATA": True, "WINDOWS": "SAMPLE"})
    for number, quantity in enumerate(TYPES[name][1:], 1):
        table.header[f"QUANT{number}"] = quantity
        table.header[f"KERNEL_{number}"] = "nz_lens" if quantity == "GPR" else "nz_source"
    return table


def _redshifts(file, sample, tracer, count):
    bins = [file[f"tracer:NZ:{tracer}{number}"].data for number in range(count)]
    z = bins[0]["z"]
    half = (z[1] - z[0]) / 2
    columns = {"Z_LOW": z - half, "Z_MID": z, "Z_HIGH": z + half}
    columns |= {f"BIN{number}": own["nz"] for number, own in enumerate(bins, 1)}
    table = fits.BinTableHDU.from_columns([fits.Column(name, "D", array=own) for name, own in columns.items()])
    table.header.update({"EXTNAME": f"nz_{sample}", "NZDATA": True})
    return table

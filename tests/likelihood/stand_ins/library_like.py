"""Stands in for the standard library's 2pt_like: a GaussianLikelihood that knows nothing of covsis."""

import numpy as np
from astropy.io import fits
from cosmosis.gaussian_likelihood import GaussianLikelihood

SECTIONS = {"xip": "shear_xi_plus", "xim": "shear_xi_minus", "gammat": "galaxy_shear_xi", "wtheta": "galaxy_xi"}


class TwoPoint(GaussianLikelihood):
    """Its rows follow the file's extensions, which need not be the order of the covariance's blocks.

    The library has no option `fault`. It makes this a module that does something of its own to the matrix.
    """

    like_name = "2pt"

    def build_data(self):
        self.rows, self.kept = [], []
        with fits.open(self.options["data_file"]) as file:
            self.stored, header = np.array(file["COVMAT"].data, float), file["COVMAT"].header
            starts = {header[f"NAME_{n}"]: header[f"STRT_{n}"] for n in range(len(header["NAME_*"]))}
            for name in (hdu.name for hdu in file if hdu.name in self.options["data_sets"].split()):
                for number, row in enumerate(file[name].data):
                    key = f"angle_range_{name}_{row['BIN1']}_{row['BIN2']}"
                    low, high = self.options[key] if self.options.has_value(key) else (0, np.inf)
                    if low <= row["ANG"] <= high:
                        self.rows.append((name, *(row[key] for key in ("BIN1", "BIN2", "ANGBIN", "ANG", "VALUE"))))
                        self.kept.append(starts[name] + number)
        return None, np.array([row[-1] for row in self.rows])

    def build_covariance(self):
        self.sellentin = self.options.get_bool("sellentin", False)
        matrix, count = self.stored[np.ix_(self.kept, self.kept)], self.options.get_int("covariance_realizations", -1)
        if self.options.get_string("fault", "") == "adds_to_matrix":
            return matrix + 0.1 * np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
        return matrix * (count - 1) / (count - len(matrix) - 2) if count > 0 and not self.sellentin else matrix

    def build_inverse_covariance(self):
        inverse = super().build_inverse_covariance()
        if self.options.get_string("fault", "") == "projects_inverse":
            return inverse - np.outer(inverse[0], inverse[0]) / inverse[0, 0]
        return inverse

    def extract_theory_points(self, block):
        names, bin1, bin2, _, angle, _ = map(np.array, zip(*self.rows, strict=True))
        for key, values in (("name", names), ("bin1", bin1), ("bin2", bin2), ("angle", np.radians(angle / 60))):
            block["data_vector", f"2pt_{key}"] = values
        keys = [f"bin_{i}_{j}" if name == "gammat" else f"bin_{j}_{i}" for name, i, j, *_ in self.rows]
        return np.array([block[SECTIONS[row[0]], key][row[3]] for row, key in zip(self.rows, keys, strict=True)])


setup, execute, cleanup = TwoPoint.build_module()

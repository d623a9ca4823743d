"""Build the Cython extensions, with OpenMP where the compiler has it, and make the description for PyPI."""

import os
import runpy
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildWithOpenMP(build_ext):
    """Add -fopenmp if a test program builds with it. COVSIS_OPENMP=0 builds without."""

    def has_openmp(self) -> bool:
        if os.environ.get("COVSIS_OPENMP") == "0":
            return False
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], output_dir=folder, extra_postargs=["-fopenmp"])
                self.compiler.link_executable(objects, "probe", output_dir=folder, extra_postargs=["-fopenmp"])
            except (CompileError, LinkError):
                return False
        return True

    def build_extensions(self) -> None:
        flags = ["-fopenmp"] if self.has_openmp() else []
        for extension in self.extensions:
            extension.extra_compile_args += ["-O3", "-g0", "-fno-math-errno", *flags]
            extension.extra_link_args += flags
        self.parallel = True
        super().build_extensions()


def description() -> str:
    """Return the README, with its links pointed at COVSIS_REPOSITORY as it stands at COVSIS_REVISION."""
    for_pypi = runpy.run_path("scripts/pypi_readme.py")["for_pypi"]
    repository, revision = os.environ.get("COVSIS_REPOSITORY", ""), os.environ.get("COVSIS_REVISION") or "HEAD"
    return for_pypi(Path("README.md").read_text(encoding="utf-8"), repository, revision)


# The ready pipelines and their values are installed too, for `covsis init`.
INSIDE = {f"covsis.{folder}": folder for folder in ("cython_ext", "pipelines", "values")}

setup(
    long_description=description(),
    long_description_content_type="text/markdown",
    package_dir={"covsis": "modules", **INSIDE},
    packages=["covsis", *INSIDE, *(f"covsis.{name}" for name in find_packages("modules"))],
    package_data={"": ["module.yaml", "py.typed", "*.pyi"], "covsis.pipelines": ["**/*"], "covsis.values": ["**/*"]},
    exclude_package_data={"": ["__pycache__/*"]},
    include_package_data=False,
    ext_modules=cythonize(
        [Extension(f"covsis.cython_ext.{path.stem}", [str(path)]) for path in sorted(Path("cython_ext").glob("*.pyx"))],
        build_dir="build/cython",
        compiler_directives={"language_level": 3, "boundscheck": False, "wraparound": False, "cdivision": True},
    ),
    cmdclass={"build_ext": BuildWithOpenMP},
)

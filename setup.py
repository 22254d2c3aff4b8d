"""Build the kernels: once per instruction set, with OpenMP where the compiler has it.

Environment variables:
    HYAL_OPENMP=0       build serial kernels
    HYAL_BOUNDSCHECK=1  check indices inside the kernels
"""

import os
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

KERNELS = Path("hyal/_kernels")
CHECKED = os.environ.get("HYAL_BOUNDSCHECK") == "1"

# Modules that hold the same kernels, each with the flags of its instruction set.
VARIANTS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}
# Contraction is off so that a traced a * b + c rounds twice, as NumPy's does.
UNIX_FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv"]
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Choose flags by what the compiler turns out to accept."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        compile_flags, link_flags = self.openmp_flags(msvc)
        for extension in self.extensions:
            variant = extension.name.rpartition(".")[2]
            extension.extra_compile_args = ["/O2"] if msvc else UNIX_FLAGS + VARIANTS.get(variant, [])
            if variant in VARIANTS:
                extension.extra_compile_args += compile_flags
                extension.extra_link_args = link_flags
        super().build_extensions()

    def openmp_flags(self, msvc: bool) -> tuple[list[str], list[str]]:
        if os.environ.get("HYAL_OPENMP") == "0":
            return [], []
        compile_flags, link_flags = (["/openmp"], []) if msvc else (["-fopenmp"], ["-fopenmp"])
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(OPENMP_PROBE)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
            except (CompileError, LinkError):
                print("hyal: this compiler has no OpenMP, so the kernels will use one thread")
                return [], []
        return compile_flags, link_flags


def extensions() -> list[Extension]:
    # Windows says "amd64" and is left out on purpose: MSVC has no vector types to widen.
    wide = sysconfig.get_platform().endswith("x86_64")
    return [
        Extension(
            f"hyal._kernels.{source.stem}",
            [source.as_posix()],
            include_dirs=[KERNELS.as_posix()],
            depends=[header.as_posix() for header in KERNELS.glob("*.h")],
            define_macros=[("HYAL_BOUNDSCHECK", str(int(CHECKED)))],
        )
        for source in sorted(KERNELS.glob("*.pyx"))
        if wide or not VARIANTS.get(source.stem)
    ]


setup(
    packages=[*find_packages(include=["hyal", "hyal.*"]), "hyal._catalog"],
    package_dir={"hyal._catalog": "registry"},
    package_data={"": ["*.pyi", "py.typed"], "hyal._catalog": ["*.toml", "*/*.toml"]},
    include_package_data=False,
    cmdclass={"build_ext": BuildKernels},
    ext_modules=cythonize(
        extensions(),
        build_dir="build/checked" if CHECKED else "build/cython",
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
)

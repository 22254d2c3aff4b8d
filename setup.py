"""Build the kernels: once per instruction set, with OpenMP where the compiler has it.

Environment variables:
    HYAL_OPENMP=0           build serial kernels
    HYAL_BOUNDSCHECK=1      check indices inside the kernels
    HYAL_VARIANTS=avx2      build only these instruction sets, separated by commas
    CFLAGS=-O1              -O0, -O1 or -Og replaces -O3, for a quicker build
"""

import multiprocessing
import os
import sys
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError, OptionError

KERNELS = Path("hyal/_kernels")
# Cython's support code for memoryviews, which would otherwise be a third of each module.
SUPPORT = "hyal._kernels.cython_support"
CHECKED = os.environ.get("HYAL_BOUNDSCHECK") == "1"
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "initializedcheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "auto_pickle": False,
    "binding": False,
}

# Modules that hold the same kernels, each with the flags of its instruction set.
VARIANTS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx512f", "-mavx512dq", "-mavx512vl", "-mfma"],
}
# The other modules that start OpenMP's threads.
THREADED = ("job",)
# Contraction is off so that a traced a * b + c rounds twice, as NumPy's does.
UNIX_FLAGS = ["-fno-math-errno", "-fno-trapping-math", "-ffp-contract=off", "-fno-wrapv"]
# Otherwise an edit anywhere moves the hot loops across cache lines, and changes their speed.
UNIX_FLAGS += ["-falign-functions=64", "-falign-loops=32"]
# The kernels round by adding and subtracting a large number, and rely on NaN and inf. These flags break both.
UNSAFE_FLAGS = {
    *("-ffast-math", "-Ofast", "-funsafe-math-optimizations", "-fassociative-math", "-freciprocal-math"),
    *("-ffinite-math-only", "-fno-honor-nans", "-fno-honor-infinities", "-ffp-model=fast", "/fp:fast"),
}
# To compile and to link: GCC and Clang, then Apple's Clang with a libomp installed beside it.
UNIX_OPENMP = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]
MSVC_OPENMP = [(["/openmp"], [])]

OPENMP_PROBE = "#include <omp.h>\nint probe(void) { return omp_get_max_threads() + _OPENMP; }\n"
# The compiler is asked, not Python: cross builds and macOS's universal2 have other targets than the host.
X86_PROBE = (
    "#if !defined(__GNUC__) || !defined(__x86_64__)\n#error not x86-64, so no AVX\n#endif\nint probe;\n"
)


def short_name(extension: Extension) -> str:
    return extension.name.rpartition(".")[2]


def unix_flags() -> list[str]:
    given = os.environ.get("CFLAGS", "").split()
    optimize = [] if {"-O0", "-O1", "-Og"} & set(given) else ["-O3"]
    return optimize + ([] if "-g" in given else ["-g0"]) + UNIX_FLAGS


def refuse_unsafe_flags() -> None:
    for variable in ("CC", "CFLAGS", "CPPFLAGS", "LDFLAGS", "LDSHARED", "CL"):
        if unsafe := sorted(UNSAFE_FLAGS.intersection(os.environ.get(variable, "").split())):
            sys.exit(f"{variable} has {' '.join(unsafe)}, with which hyal's kernels would give wrong values")


class BuildKernels(build_ext):
    """Choose variants and flags by what the compiler turns out to accept."""

    def finalize_options(self) -> None:
        super().finalize_options()
        self.parallel = self.parallel or os.cpu_count()

    def build_extensions(self) -> None:
        msvc = self.compiler.compiler_type == "msvc"
        left_out = VARIANTS.keys() - self.variants(msvc)
        self.extensions[:] = [found for found in self.extensions if short_name(found) not in left_out]
        openmp = self.openmp_flags(MSVC_OPENMP if msvc else UNIX_OPENMP)
        for extension in self.extensions:
            extension.extra_compile_args = ["/O2"] if msvc else unix_flags()
            if (variant := short_name(extension)) in VARIANTS:
                extension.extra_compile_args += VARIANTS[variant]
            if variant in VARIANTS or variant in THREADED:
                extension.extra_compile_args += openmp[0]
                extension.extra_link_args = openmp[1]
        self.write_c_files()
        settings = self.record_settings(openmp)
        for extension in self.extensions:
            extension.depends = [*extension.depends, settings]
        super().build_extensions()

    def variants(self, msvc: bool) -> list[str]:
        possible = ["baseline"]
        if not msvc:  # which has no vector types to widen
            possible += [
                name for name, flags in VARIANTS.items() if flags and self.accepts(X86_PROBE, flags, [])
            ]
        wanted = os.environ.get("HYAL_VARIANTS", "").replace(",", " ").lower().split() or possible
        if not set(wanted) <= set(possible):
            raise OptionError(f"HYAL_VARIANTS names {wanted}, but this compiler builds only {possible}")
        return wanted

    def openmp_flags(self, candidates: list[tuple[list[str], list[str]]]) -> tuple[list[str], list[str]]:
        if os.environ.get("HYAL_OPENMP") != "0":
            for flags in candidates:
                if self.accepts(OPENMP_PROBE, *flags):
                    return flags
            print("hyal: this compiler has no OpenMP, so the kernels will use one thread")
        return [], []

    def accepts(self, code: str, compile_flags: list[str], link_flags: list[str]) -> bool:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(code)
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                self.compiler.link_shared_object(objects, "probe.so", folder, extra_postargs=link_flags)
            except (CompileError, LinkError):
                return False
        return True

    def write_c_files(self) -> None:
        """Run Cython only now, so that metadata, the sdist and unused variants do not pay for it."""
        # Processes that are not forked would run this file again.
        forks = multiprocessing.get_all_start_methods()[0] == "fork"
        written = cythonize(
            self.extensions,
            build_dir="build/checked" if CHECKED else "build/cython",
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SUPPORT,
            force=self.force,
            nthreads=int(self.parallel) if forks else 0,
        )
        for extension, result in zip(self.extensions, written, strict=True):
            extension.sources = result.sources

    def record_settings(self, openmp: object) -> str:
        """A file that changes with the flags. Setuptools goes by dates alone to decide what to rebuild."""
        settings = repr([CHECKED, openmp, UNIX_FLAGS, *map(os.environ.get, ("CC", "CFLAGS", "LDFLAGS"))])
        record = Path(self.build_temp, "settings.txt")
        if not record.exists() or record.read_text() != settings:
            record.parent.mkdir(parents=True, exist_ok=True)
            record.write_text(settings)
        return str(record)


def kernel_module(source: Path) -> Extension:
    return Extension(
        f"hyal._kernels.{source.stem}",
        [source.as_posix()],
        include_dirs=[KERNELS.as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("*.h"))],
        define_macros=[("HYAL_BOUNDSCHECK", str(int(CHECKED)))],
    )


refuse_unsafe_flags()
setup(
    packages=[*find_packages(include=["hyal", "hyal.*"]), "hyal._catalog"],
    package_dir={"hyal._catalog": "registry"},
    package_data={"": ["*.pyi", "py.typed"], "hyal._catalog": ["*.toml", "*/*.toml"]},
    include_package_data=False,
    cmdclass={"build_ext": BuildKernels},
    ext_modules=[*map(kernel_module, sorted(KERNELS.glob("*.pyx"))), Extension(SUPPORT, [])],
)

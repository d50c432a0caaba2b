"""The compiled loops. Without a compiler the install goes on, and NumPy does their work."""

from pathlib import Path

from setuptools import Extension, setup

folder = Path("lyaforest/core/compiled")
loops = Extension(
    "lyaforest.core.compiled._loops",
    sorted(map(str, folder.glob("*.c"))),
    depends=sorted(map(str, folder.glob("*.h"))),
    extra_compile_args=["-O3", "-fno-math-errno", "-g0"],
    optional=True,
)
setup(ext_modules=[loops])

"""``python -m gpumorph`` prints what a bug report needs."""

import platform
from importlib import metadata

import gpumorph
from gpumorph import settings

_PACKAGES = ("numpy", "scipy", "numba", "array-api-compat", "cupy", "cupy-cuda12x", "cupy-cuda13x")


def main() -> None:
    print(f"gpumorph {gpumorph.__version__}")
    print(f"Python {platform.python_version()} on {platform.platform()}")
    for package in _PACKAGES:
        for found in metadata.distributions(name=package):
            print(f"{package} {found.version}")
    for name, status in gpumorph.backends().items():
        print(f"backend {name}: {status}")
    print(f"default backend: {settings.default_backend() or 'where the array lives'}")
    print(f"threads: {settings.threads()}")


if __name__ == "__main__":
    main()

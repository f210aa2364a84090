"""Making installed packages seem absent, as they are on other people's machines."""

import sys
from importlib.machinery import PathFinder


def hide(packages):
    """Hide these packages from imports and from `importlib.metadata`, until the process ends."""

    class Finder(PathFinder):
        @classmethod
        def find_spec(cls, name, path=None, target=None):
            return None if name in packages else super().find_spec(name, path, target)

        @staticmethod
        def find_distributions(*args, **kwargs):
            for found in PathFinder.find_distributions(*args, **kwargs):
                if found.name.replace("-", "_") not in packages:
                    yield found

    sys.meta_path[sys.meta_path.index(PathFinder)] = Finder

"""What PyInstaller cannot see: modules that are imported by name, and the kernels' files."""

from PyInstaller.utils.hooks import collect_data_files, collect_submodules

hiddenimports = [*collect_submodules("gpumorph", lambda name: "freez" not in name), "scipy.ndimage"]
# A compiled kernel is found by a digest of its source.
datas = collect_data_files("gpumorph", include_py_files=True, excludes=["**/*.pyc"])
# A program that passes another library's arrays imports that library itself.
excludedimports = [name.split(".")[2] for name in hiddenimports if ".libraries." in name]

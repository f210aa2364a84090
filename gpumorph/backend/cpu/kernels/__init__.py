"""The source of the CPU's kernels.

These modules need Numba, and are imported only to compile a kernel. The exception is `constants`,
which the kernels' callers import too.

A kernel that threads share ends with the same four parameters, which
`gpumorph.backend.cpu.threads.run` supplies. `scratch` is the thread's own uninitialised array.
`counter` holds the number of the next item, `items` is the number of items, and `most` is how many
one call may claim. A parameter named `jobs` is an array of one record, whose fields are described
where the kernel is declared.
"""

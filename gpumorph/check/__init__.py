"""``python -m gpumorph check``: proving and timing the backends on the machine at hand.

`catalogue` lists the calls, and each module of `stages` makes cases of them. `supervisor` runs
those in child processes, and `report` writes down what they find. This process never starts CUDA.
"""

"""``python -m gpumorph check``: proving and timing the backends on the machine at hand.

`catalogue` lists the calls, and each module of `stages` makes cases of them. `supervisor` runs
the cases in child processes, and `report` writes down what they find. The parent process never
starts CUDA, so that it outlives a driver that hangs or crashes.
"""

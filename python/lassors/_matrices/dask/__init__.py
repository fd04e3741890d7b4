"""X as a Dask array. The core solves here, and asks the blocks its questions in rounds.

- `design`: the array as the rest of the package sees it.
- `remote`: each question as a graph of tasks.
- `graph`: the blocks of X, and a graph under construction.
- `kernels`: what the tasks compute.
- `cluster`: checks that a cluster can run those tasks.
- `rounds`: runs graphs on the user's scheduler, and cancels them.
"""

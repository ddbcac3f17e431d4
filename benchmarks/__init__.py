"""Speed and memory, each as a ratio to a peer in the same run (docs/performance.md).

The two sides of a ratio run in alternating rounds. A shared host's speed drifts between one figure
and the next, so compare ratios, not times.
"""

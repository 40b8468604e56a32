"""The parts that the neural baselines share.

Inside them, time is in mean gaps and the region's bounding rectangle is the square -1..1.
"""

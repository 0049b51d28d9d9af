"""The size limits that no single setting declares. Each is checked before anything of that size is built."""

CONFIG_MEGABYTES = 10
MODEL_MEGABYTES = 200
LONGEST_HORIZON = 2000  # samples; also bounds dead time, which a longer horizon could not see past
MOST_MOVES = 4000  # over all MVs
MOST_STATES = 1000  # in one state-space sub-model, whose filter is dense
HIGHEST_ORDER = 20  # of one channel
MOST_REPORTED = 200  # mistakes in one error

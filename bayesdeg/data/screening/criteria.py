"""Every threshold of screening, with its reason."""

SAMPLED_UNITS = 400  # enough for the quantiles that say what is usual, however large the fleet

# What the fleet shares.
FEWEST_SHARING = 3  # with two units, a step on both is too likely a coincidence
SHARED_REACH = 2.0  # times the median size of a shared step: units feel one upset differently

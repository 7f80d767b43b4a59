"""Limits on a model's size, well above real use, so that a slip fails at once and not out of memory."""

MAX_STATES = 50
MAX_CLASSES = 20
MAX_ITEM_LEVELS = 100
MAX_EXIT_REASONS = 10
# Levels of one categorical covariate.
MAX_LEVELS = 200_000
# Columns of one regression, not counting the levels of its largest categorical covariate.
MAX_COLUMNS = 500
MAX_PARAMETERS = 1_000_000
# The information matrix is dense in everything but random effects.
MAX_PARAMETERS_WITH_ERRORS = 6_000
# Rows that `time_step` adds for absent waves.
MAX_BLANK_ROWS = 20_000_000
# Waves or groups with their own item parameters.
MAX_GROUPS = 50
# A variance between facilities cannot be estimated from fewer.
MIN_RANDOM_LEVELS = 3
# By default the report says nothing of a facility or level with fewer subjects.
MIN_CELL = 11
# In occasions.
MAX_HORIZON = 1000

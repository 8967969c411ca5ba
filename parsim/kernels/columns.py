"""Where the kernels find each particle property in the table, shape (columns, n), of float64."""

# What describes a particle. Ids and image counts are whole numbers, which a double holds exactly.
STATE = ("x", "y", "id", "u_op", "image_x", "image_y")
X, Y, ID, U_OP, IMAGE_X = range(5)

# Its position at the start of the block of steps, and how much the drift limit has acted on it.
STEPPING = (*STATE, "anchor_x", "anchor_y", "strain")
REFERENCE_X, REFERENCE_Y, STRAIN = range(6, 9)

# The far sums at the start of the block, and the values that stand in for them during it.
MULTIRATE = (*STEPPING, "far_u", "far_x", "far_y", "held_u", "held_x", "held_y")
FAR, HELD = 9, 12

# The adaptive method has no strain. Its path is where a particle's last step ended, and the drift
# is the mean velocity that the forces gave it in that step. x, y and the heading may be ahead of
# the path. Each particle's far sums have a time and a place of their own, and a time to expire.
ADAPTIVE = (
    *STEPPING[:STRAIN],
    *("path_heading", "far_u", "far_x", "far_y", "far_time", "far_expiry", "far_at_x", "far_at_y"),
    *("path_x", "path_y", "drift_x", "drift_y"),
)
PATH_HEADING, FAR_TIME, FAR_EXPIRY, FAR_AT, PATH, DRIFT = 8, 12, 13, 14, 16, 18
# Swimmers that follow the field have two more drifts: their mean speed and rate of turning.
STEERING = ("drift_speed", "drift_heading")

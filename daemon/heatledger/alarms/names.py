"""The built-in alarms. All but the daemon's own are named `<kind>.<subject>`."""

OF_THE_DAEMON = ("spool_filling", "spool_corrupt", "disk_unwritable", "clock_behind")
OF_A_DEVICE = ("device_offline",)
OF_AN_OUTPUT = ("records_rejected",)
OF_A_STORE = (
    "probe_failed",
    "meters_disagree",
    "loss_high",
    "level",
    "leak",
    "low_flow",
    "supercooled",
    "overheated",
)

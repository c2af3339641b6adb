"""The alarms' one setting."""

from tvar_filter._base.errors import SettingError

RATE = 0.001  # false alarms a value
HIGHEST_RATE = 0.01  # more would run into each other


def checked_rate(rate: object) -> float:
    from tvar_filter._base import checks  # it loads NumPy, which the commands' --help does without

    checked = checks.probability(rate, "false_alarm_rate")
    if checked > HIGHEST_RATE:
        raise SettingError(
            f"the false-alarm rate of incidents can be at most {HIGHEST_RATE:g}, or one in "
            f"{1 / HIGHEST_RATE:g} values, not {checked:g}; anomalies take higher rates"
        )
    return checked

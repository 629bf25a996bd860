"""Judge each day of a store: good, provisional, poor, missing or failed."""

from contrail_core.status.judging import Day, State, find_alarms, judge_days, judge_results

__all__ = ["Day", "State", "find_alarms", "judge_days", "judge_results"]

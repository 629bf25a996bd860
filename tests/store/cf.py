"""IOOS's compliance checker, which carries the table of standard names and so needs no network."""

import warnings

import netCDF4


def cf_faults(path):
    """What the checker calls an error or a warning under CF 1.11."""
    with warnings.catch_warnings(), netCDF4.Dataset(path) as dataset:
        warnings.simplefilter("ignore")
        from compliance_checker.cf.cf_1_11 import CF1_11Check
        from compliance_checker.suite import CheckSuite

        suite = CheckSuite()
        suite.checkers = {"cf": CF1_11Check}
        results, crashes = suite.run_all(dataset, ["cf"])["cf"]
    failed = [
        it for it in results if it.weight > 1 and it.value is not True and (not it.value or it.value[0] < it.value[1])
    ]
    return [*map(repr, crashes.items()), *(text for result in failed for text in result.msgs)]

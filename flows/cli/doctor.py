"""`contrail doctor`."""

import textwrap

import typer

from flows.cli.options import Config, Set, settings_from


def doctor(config: Config = None, assignments: Set = None) -> None:
    """Check versions, disk, credentials and the way to each provider, and say how to mend what fails."""
    from contrail_core.fetch.doctor import examine

    findings = examine(settings_from(config, assignments))
    for subject, finding in findings.items():
        _print_wrapped(f"{finding.verdict:<5} {subject:<9} ", finding.text)
        if finding.cure:
            _print_wrapped(f"{'->':>15} ", finding.cure)
    if any(finding.verdict == "FAIL" for finding in findings.values()):
        raise typer.Exit(1)


def _print_wrapped(lead: str, text: str) -> None:
    lines = textwrap.wrap(text, 100 - len(lead), break_long_words=False, break_on_hyphens=False)
    print(lead + f"\n{' ' * len(lead)}".join(lines))

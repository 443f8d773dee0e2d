"""Formats the figures and their targets as a Markdown table."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    value: float
    """The ratio to `baseline`, or a plain number if there is no baseline."""
    baseline: str = ""
    at_least: float | None = None
    at_most: float | None = None

    def row(self):
        ratio = f"{self.value:.2f} \N{MULTIPLICATION SIGN} {self.baseline}" if self.baseline else ""
        target = ""
        if self.at_least is not None:
            target = f"at least {self.at_least:,g}: {_verdict(self.value >= self.at_least)}"
        if self.at_most is not None:
            target = f"at most {self.at_most:,g}: {_verdict(self.value <= self.at_most)}"
        return f"| {self.name} | {self.measured} | {ratio} | {target} |"


def print_table(title, figures):
    print(f"\n| {title} | measured | ratio | target |\n|---|---|---|---|")
    print("\n".join(figure.row() for figure in figures), flush=True)


def per_second(rate):
    return f"{rate:,.0f}/s"


def milliseconds(seconds):
    return f"{seconds * 1000:.2f} ms"


def _verdict(met):
    return "met" if met else "**missed**"

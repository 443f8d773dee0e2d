"""Draws the rates as an SVG bar chart, in multiples of pgbench's rate."""

from html import escape

WIDTH, LABEL_WIDTH, VALUE_WIDTH, ROW_HEIGHT = 760, 250, 140, 34


def draw(figures):
    bars = [figures[0], *(figure for figure in figures if figure.baseline == "pgbench")]
    unit = (WIDTH - LABEL_WIDTH - VALUE_WIDTH) / max(bar.value for bar in bars)
    height = ROW_HEIGHT * len(bars) + 16
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}" '
        'font-family="sans-serif" font-size="14">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
    ]
    for row, bar in enumerate(bars):
        top, length = 12 + row * ROW_HEIGHT, bar.value * unit
        colour = "#1f6f54" if bar.baseline else "#999"
        parts += [
            f'<text x="{LABEL_WIDTH - 10}" y="{top + 17}" text-anchor="end">'
            f"{escape(bar.name)}</text>",
            f'<rect x="{LABEL_WIDTH}" y="{top}" width="{length:.0f}" height="24" fill="{colour}"/>',
            f'<text x="{LABEL_WIDTH + length + 8:.0f}" y="{top + 17}">'
            f"{bar.value:.1f}&#215;, {bar.measured}</text>",
        ]
    return "\n".join([*parts, "</svg>", ""])

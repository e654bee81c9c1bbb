"""Draws docs/exploring.svg from the saved output of the closed-loop studies: `exploring_chart LAUNCH OMNICHANNEL`."""

import json
import sys
from pathlib import Path

WIDTH, HEIGHT, LEFT, TOP, PLOT = 330, 270, 46, 52, (250, 170)
LINES = {"exploring": ("Exploring", "#1f6fb2"), "not_exploring": ("Not exploring", "#8a8f98")}


def panel(title, curves, most):
    def at(week, gain):
        return LEFT + PLOT[0] * week / 52, TOP + PLOT[1] * (1 - gain / most)

    parts = [f'<text x="{LEFT}" y="40" font-weight="600">{title}</text>']
    for gain in range(most + 1):
        x, y = at(0, gain)
        parts.append(f'<path d="M{x} {y:.1f}h{PLOT[0]}" stroke="#e3e5e8"/>')
        parts.append(f'<text x="{x - 6}" y="{y + 4:.1f}" text-anchor="end">{gain}%</text>')
    for week in range(0, 53, 13):
        x, y = at(week, 0)
        parts.append(f'<text x="{x:.1f}" y="{y + 17:.1f}" text-anchor="middle">{week}</text>')
    parts.append(f'<text x="{LEFT + PLOT[0] / 2}" y="{HEIGHT - 12}" text-anchor="middle">Week</text>')
    for place, (name, (label, colour)) in enumerate(LINES.items()):
        points = [at(*pair) for pair in zip(curves["week"], curves[name], strict=True)]
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        parts.append(f'<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="2.5"/>')
        parts.append(f'<text x="{LEFT + 8}" y="{TOP + 17 + 16 * place}" fill="{colour}">{label}</text>')
    return "".join(parts)


if __name__ == "__main__":
    launch, omnichannel = (json.loads(Path(name).read_text()) for name in sys.argv[1:])
    panels = {
        "Launch: history shows no response": launch["no_response_shown"],
        "Launch: history is somewhat too flat": launch["too_flat"],
        "Omnichannel": omnichannel,
    }
    most = int(max(max(curves[name]) for curves in panels.values() for name in LINES) + 1.2)
    drawn = [
        f'<g transform="translate({WIDTH * place})">{panel(title, curves, most)}</g>\n'
        for place, (title, curves) in enumerate(panels.items())
    ]
    Path(__file__).parents[2].joinpath("docs", "exploring.svg").write_text(
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH * len(drawn)} {HEIGHT}" font-family="sans-serif" '
        'font-size="12" fill="#22262b">\n<rect width="100%" height="100%" fill="white"/>\n'
        f'<text x="{LEFT}" y="18">True gain so far over today\'s prices, as a share of the year\'s earnings (simulated)'
        f"</text>\n{''.join(drawn)}</svg>\n"
    )

"""A figure with a slider that needs no running kernel: every frame is drawn beforehand."""

import base64
import html
import io
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt

from qmodels import _checks as check

__all__ = ["Slider", "slider"]

MAX_FRAMES = 50
_SHOW = (
    "const box = this.closest('.qmodels-slider'), frames = box.querySelectorAll('img');"
    "frames.forEach((frame, i) => frame.style.display = i == this.value ? '' : 'none');"
    "const text = frames[this.value].title;"
    "box.querySelector('output').textContent = text; this.ariaValueText = text;"
)


@dataclass(frozen=True, repr=False)
class Slider:
    """Frames that show as one figure in a notebook or a web page, as made by :func:`slider`."""

    label: str
    alt: str
    frames: tuple[tuple[str, bytes], ...]
    start: int

    def __repr__(self) -> str:
        return f"<slider over {self.label}: {', '.join(text for text, _ in self.frames)}>"

    def _repr_html_(self) -> str:
        label, texts = html.escape(self.label), [html.escape(text) for text, _ in self.frames]
        images = "".join(
            f'<img src="data:image/png;base64,{base64.b64encode(picture).decode()}" title="{text}" '
            f'alt="{html.escape(self.alt)} ({label}: {text})" '
            f'style="max-width: 100%; display: {"inline" if i == self.start else "none"}">'
            for i, (text, (_, picture)) in enumerate(zip(texts, self.frames, strict=True))
        )
        control = (
            f'<label style="display: block">{label} <input type="range" autocomplete="off" min="0" '
            f'max="{len(texts) - 1}" value="{self.start}" aria-valuetext="{texts[self.start]}" '
            f'oninput="{_SHOW}"> <output>{texts[self.start]}</output></label>'
        )
        return f'<div class="qmodels-slider">{control}{images}</div>'


def slider(
    draw: Callable[[Any], object], values: Any, *, label: str, alt: str, start: int = 0
) -> Slider:
    """Draw a figure for each value, and return them behind a slider.

    Parameters
    ----------
    draw : callable
        Takes a value and draws a new figure. Fixed axis limits keep the frames steady.
    values : sequence of float
        From 2 to 50 positions of the slider.
    label : str
        What the slider sets, in plain text.
    alt : str
        What the figure shows, for a reader who cannot see it.
    start : int
        The index of the value that is shown first, and printed.

    Examples
    --------
    >>> slider(lambda k: plt.subplots()[1].plot([0, k]), [1, 2], label="slope", alt="A line")
    <slider over slope: 1, 2>
    """
    values = check.sequence("values", values)
    if not 2 <= len(values) <= MAX_FRAMES:
        raise ValueError(f"values must have length 2 to {MAX_FRAMES}, got {len(values)}")
    if (start := check.count("start", start)) >= len(values):
        raise ValueError(f"start must be an index below {len(values)}, got {start}")
    frames = []
    for value in values:
        text, picture = f"{check.number('each of values', value):g}", io.BytesIO()
        draw(value)
        plt.savefig(picture, format="png", dpi=110)
        plt.close()
        frames.append((text, picture.getvalue()))
    return Slider(label, alt, tuple(frames), start)

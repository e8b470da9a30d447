"""Writes the bundled profile, which is made up."""

from pathlib import Path

import numpy as np
import pandas as pd

PEAK_KW, SUNRISE_H, SUNSET_H = 2.55, 5.0, 21.0

if __name__ == "__main__":
    time = pd.date_range("2025-06-21", periods=96, freq="15min")
    middle_h = (np.arange(len(time)) + 0.5) / 4
    height = np.sin(np.pi * np.clip((middle_h - SUNRISE_H) / (SUNSET_H - SUNRISE_H), 0, 1))
    table = pd.DataFrame({"time": time, "pv_kw": (PEAK_KW * height**2).round(3)})
    table.to_csv(Path(__file__).with_name("summer-roof.csv"), index=False)

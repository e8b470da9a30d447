"""Writes the bundled signals: the first hour of each synthetic style, at seed 1."""

from pathlib import Path

from cosim.agc.synthetic import synthetic_signal

if __name__ == "__main__":
    for name, style in (("reg-d", "synthetic-regd"), ("reg-a", "synthetic-rega")):
        signal = synthetic_signal(style, 3600, seed=1)
        rows = (f"{k * signal.step_s:g},{value:z.5f}\n" for k, value in enumerate(signal.values))
        (Path(__file__).parent / f"{name}.csv").write_text("time_s,signal\n" + "".join(rows))

"""Waveforms as people keep them are read rightly, or refused with the key that settles it."""

import numpy as np
import pytest

import stokes_dirichlet_control as sdc
from stokes_dirichlet_control.problem.waveform import check_inflow, interpolant

TIMES = np.linspace(0, 0.8, 21)
RATES = 2 + np.sin(2 * np.pi * TIMES / 0.8)
FRAMES = np.arange(20)


def rows(pattern, times=TIMES, rates=RATES):
    return "".join(pattern.format(*row) + "\n" for row in zip(times, rates))


def read(folder, text, period=0.8, is_periodic=True, **keys):
    (path := folder / "beat.txt").write_text(text)
    check_inflow("inflow", waveform := sdc.Waveform(file=path, **keys))
    return interpolant("inflow", waveform, period, is_periodic)


READ = {
    "no header": (rows("{} {}"), {}),
    "commas": (rows("{},{}"), {}),
    "comments and tabs": ("#\n# time\tflow\n#\n" + rows("{}\t{}"), {}),
    "counts first": ("21    8\n" + rows("{:f}    {}"), {}),
    "brackets": ("21\n(\n" + rows("    ({} {})") + ");\n", {}),
    "decimal commas": ("Zeit;Fluss\n" + rows("{};{}").replace(".", ","), {}),
    "time second": ("flow,time\n" + rows("{1},{0}"), {}),
    "milliseconds": ("t [ms],Q\n" + rows("{},{}", 1e3 * TIMES), {}),
    "a row of units": ("time,flow\nms,-\n" + rows("{},{}", 1e3 * TIMES), {}),
    "a trailing comma": ("t,Q,\n" + rows("{},{},"), {}),
    "no last row": (rows("{} {}", TIMES[:-1]), {}),
    "three periods": (rows("{} {}", np.linspace(0, 2.4, 61), np.r_[np.tile(RATES[:-1], 3), 2]), {}),
    "a late start": (rows("{} {}", TIMES + 1.6), {}),
    "negative": (rows("{} {}", rates=-RATES), {"scale": -1}),
    "a unit": ("time (s),flow (ml/s)\n" + rows("{},{}", rates=1e6 * RATES), {"scale": 1e-6}),
    "frames": (
        ",Flow,Area\n" + rows("{},{},7.5", FRAMES),
        {"columns": {"t": 1, "value": "Flow"}, "time_scale": 0.04},
    ),
}


@pytest.mark.parametrize("name", READ)
def test_a_file_is_read(folder, name):
    times, (text, keys) = np.linspace(-1, 2, 77), READ[name]
    expected = 2 + np.sin(2 * np.pi * times / 0.8)
    assert read(folder, text, **keys)(times) == pytest.approx(expected, abs=1e-4)


REFUSED = {
    "its mean is negative.*scale": (rows("{} {}", rates=-RATES), {}),
    "mean is negative": (rows("{} {}", rates=-RATES), {"scale": 1e-6}),
    "neither a header nor numbers": ("t [ms],Q\n0,about 2\n" + rows("{},{}", TIMES[1:]), {}),
    "from t = 0 to 800, and does not repeat": (rows("{} {}", 1e3 * TIMES), {}),
    "is a speed.*scale": ("time,velocity\n" + rows("{},{}"), {}),
    "values are in ml/s.*scale": ("time (s),flow (ml/s)\n" + rows("{},{}"), {}),
    "values are in mm.3/sec.*scale": ("# time\tflow\n#  (s)\t(mm^3/sec)\n" + rows("{}\t{}"), {}),
    "columns = ": (",Flow,Area\n" + rows("{},{},7.5", FRAMES), {}),
    "like frames.*time_scale": (rows("{} {}", FRAMES), {}),
    "too short for the period 0.8": (rows("{} {}", TIMES[:15]), {}),
    "does not repeat after 0.8": (rows("{} {}", 1.2 * TIMES), {}),
    "set time.period = 0.84": (rows("{} {}", rates=RATES + TIMES), {}),
    "times must rise": (rows("{} {}", TIMES[::-1]), {}),
    "row 3 of its numbers lacks": (
        rows("{},{}", rates=np.where(np.arange(21) == 2, np.nan, 1)),
        {},
    ),
    "'Flux' is no column": ("t,Q\n" + rows("{},{}"), {"columns": {"value": "Flux"}}),
    "no rows of numbers": ("", {}),
    "scale must be positive": (rows("{} {}"), {"scale": 0}),
}


@pytest.mark.parametrize("words", REFUSED)
def test_a_file_is_refused(folder, words):
    with pytest.raises(sdc.InputError, match=f"inflow: cannot use .*beat.txt: .*{words}"):
        read(folder, REFUSED[words][0], **REFUSED[words][1])


def test_a_table_with_corners_has_straight_lines(folder):
    times, values = [0, 1, 2, 3, 3.1, 4, 9], [0, 0, 0, 0, 5, 5, 5]
    curve, samples = read(folder, rows("{} {}", times, values), 9, False), np.linspace(0, 9, 200)
    assert curve(samples) == pytest.approx(np.interp(samples, times, values))

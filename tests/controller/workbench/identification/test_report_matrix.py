"""The matrix of step responses that opens the report."""

import re

import numpy as np

from tests.support.identification import lag, noise, steps, write_csv


def drawn(cell, kind):
    points = re.search(rf'class="{kind}" d="M([^"Z]*)', cell)[1]
    return np.array([point.split(",") for point in points.split()], dtype=float).T


def test_each_cell_has_its_curves_gain_and_grade_in_natural_time(command, tmp_path):
    u, idle, name = steps(0, 400, 20), steps(1, 400, 20), "<i>idle"
    y = lag(u, 3, 10, 2) + noise(0, 400, 0.03)
    data = write_csv(tmp_path / "data.csv", 600, u=u, y=y, **{name: idle})
    command("identify", data, "--inputs", f"u,{name}", "--outputs", "y", "--points", 1, "--report", "r.html")
    body = (tmp_path / "r.html").read_text("utf-8").partition("</head><body>")[2]
    assert re.search("<h2>(.*?)</h2>", body)[1] == "Step responses"
    assert name not in body
    assert "Time (d)" in body

    found, empty = re.findall("<td title=.*?</td>", body)
    assert ">good<" in found
    assert abs(float(re.search(r">([\d.]+)</b>", found)[1]) - 3) < 0.05
    time, estimate = drawn(found, "estimate")
    np.testing.assert_allclose(np.interp(time, *drawn(found, "model")), estimate, atol=3)  # % of the height
    assert ">not identified<" in empty
    assert 'class="model"' not in empty
    for cell in found, empty:
        assert all(part in cell for part in ('class="band"', 'class="zero"', " h</span>"))

import pytest

from controller.settings.errors import ConfigError
from controller.settings.loader import load_config

TEXT = """sample_time = "1min"
cv."TIC-101.PV" = { range = [0, 10], low = 1, high = 2 }
mv.steam = { range = [0, 5] }
[[model.submodels]]
response."TIC-101.PV".steam = { gain = 2, lags = [3] }
"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_encodings_and_dotted_names(tmp_path, encoding):
    path = tmp_path / "a.toml"
    path.write_text(TEXT, encoding=encoding, newline="\r\n")
    assert load_config(path).cv["TIC-101.PV"].zone == (1, 2)


def test_mistakes_are_reported_together(tmp_path):
    path = tmp_path / "a.toml"
    text = TEXT.replace("low = 1", "low = 3, wieght = 1").replace("[3]", "[-3]")
    path.write_text(text.replace("5]", "nan]").replace('".steam', '".stem'))
    with pytest.raises(ConfigError) as caught:
        load_config(path)
    for part in ('"weight"?', '"steam"?', "low exceeds", "unstable", "mv.steam.range[1]", "a.toml"):
        assert part in str(caught.value)


def test_model_file_is_inlined_and_a_newer_format_is_refused(tmp_path):
    path = tmp_path / "a.toml"
    path.write_text(TEXT.split("[[")[0] + 'model.file = "m.json"')
    model = '{"format": 1, "submodels": [{"response": {"TIC-101.PV": {"steam": {"gain": 2}}}}]}'
    (tmp_path / "m.json").write_text(model)
    assert load_config(path).model.submodels[0].response["TIC-101.PV"]["steam"].gain == 2
    (tmp_path / "m.json").write_text(model.replace(": 1,", ": 2,"))
    with pytest.raises(ConfigError, match=r"m\.json: format: is 2"):
        load_config(path)


def test_overlapping_registers_and_the_reserved_name(tmp_path):
    path = tmp_path / "a.toml"
    tag = 'device = "plc", table = "input", type = "float32"'
    path.write_text(
        'devices.plc = { protocol = "modbus-tcp", host = "127.0.0.1" }\n'
        f"dv.feed = {{ range = [0, 1], read = {{ {tag}, address = 0 }} }}\n"
        f"dv.time = {{ range = [0, 1], read = {{ {tag}, address = 1 }} }}\n" + TEXT
    )
    with pytest.raises(ConfigError, match=r"(?s)reserved.*overlaps dv\.feed\.read"):
        load_config(path)

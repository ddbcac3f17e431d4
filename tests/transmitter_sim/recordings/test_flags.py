"""The flags that go with `--input`."""

import argparse

import pytest

from transmitter_sim.cli.flags import add_input, recording_from


@pytest.fixture
def read(tmp_path, capsys):
    def write_and_read(title, *flags):
        (tmp_path / "a.csv").write_text(f"{title}\nx\n1.5\n-2.5\n0.25\n")
        parser = argparse.ArgumentParser()
        add_input(parser)
        recording = recording_from(parser.parse_args(["--input", str(tmp_path / "a.csv"), *flags]))
        return recording.rate_hz, capsys.readouterr().err.splitlines()

    return write_and_read


def test_a_missing_rate_names_the_flag_that_supplies_it(read):
    rate_hz, (said,) = read("")
    assert (rate_hz, "--sample-rate" in said) == (None, True)
    rate_hz, (said,) = read("", "--sample-rate", "12.5")
    assert (rate_hz, said.endswith("at 12.5 Hz")) == (12.5, True)


def test_overriding_a_stated_rate_is_noted_only_if_it_differs(read):
    rate_hz, (_, note) = read("fs = 250", "--sample-rate", "500")
    assert (rate_hz, "overrides 250 Hz" in note) == (500, True)
    assert len(read("fs = 250", "--sample-rate", "250")[1]) == 1


@pytest.mark.parametrize("value", ["0", "-1", "nan", "inf", "fast"])
def test_a_rate_must_be_finite_and_positive(read, capsys, value):
    with pytest.raises(SystemExit):
        read("", "--sample-rate", value)
    assert "--sample-rate: expected a number from" in capsys.readouterr().err

import pytest

from transmitter_sim.recordings.recording import read_recording


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, column=None, name="a.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_recording(tmp_path / name, column)

    return write_and_read

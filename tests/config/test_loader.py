import dataclasses
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from receiver.config.loader import load_config
from receiver.config.matrices import load_sensings
from receiver.config.schema import Config
from receiver.errors import ConfigError
from tests.processes import RX, run
from tests.support import ROOT

GOOD = """\
ingest:
  bind: tcp://127.0.0.1:5550    # café
profiles:
  default:
    signal_length: 100
    measurements: 400
    matrix_seed: 1
    basis: "identity"
    method: history
    sparsity: 10
"""


@pytest.fixture
def load(tmp_path):
    def write_and_load(content):
        (tmp_path / "c.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_config(tmp_path / "c.yaml")

    return write_and_load


@pytest.mark.parametrize(
    "path", sorted((ROOT / "config").glob("*.yaml")), ids=lambda path: path.name
)
def test_the_examples_are_valid_and_state_their_memory(path):
    done = run(RX, "check", "--config", path)
    assert done.returncode == 0
    assert re.search(r"memory: about \d+ MiB", done.stdout)


def test_the_commented_parts_of_the_gateway_example_are_valid(load):
    config = load(re.sub(r"(?m)^# (?=\w+:|  )", "", (ROOT / "config" / "gateway.yaml").read_text()))
    assert config.security.senders["pump-house"].sensors == (range(1, 21), range(31, 32))
    assert config.metrics.bind.port == 9550


def test_it_is_frozen_and_defaults_to_loopback(load):
    config = load(GOOD[GOOD.index("profiles") :])
    assert (config.ingest.bind, config.publish.bind) == (
        "tcp://127.0.0.1:5550",
        "tcp://127.0.0.1:5551",
    )
    assert (config.archive, config.metrics, config.security) == (None, None, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        config.profiles["default"].sparsity = 3
    with pytest.raises(TypeError):
        config.profiles["more"] = None


@pytest.mark.parametrize(
    "content",
    [
        *[
            GOOD.encode(each)
            for each in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ],
        GOOD.replace("\n", "\r\n"),
        GOOD.replace("\n", "\r"),
        GOOD.replace("\n", " \t\n\n"),
        GOOD.replace("  ", "\t"),
        GOOD.replace("    ", "\t"),
        GOOD.replace("  bind", "\tbind"),
        GOOD.replace(": ", ":\t"),
        GOOD.replace(" ", "\xa0"),
        GOOD.replace('"identity"', "\u201cIdentity\u201d"),
        GOOD.replace("100", "'100'").replace("400", "4e2").replace(": 10", ": 010"),
        f"---\n{GOOD}...\n",
        f"{GOOD}---\n\x1a",
        GOOD.rstrip(),
    ],
)
def test_it_loads_the_same_however_it_was_saved(load, content):
    assert load(content) == load(GOOD)


def test_scalars_are_read_by_the_schema_and_not_by_yaml(load):
    config = load(
        GOOD.replace("default", "NO") + "    deadline_s: 1e-1\n  12:30: {<<: &a {signal_length: "
        "9, measurements: 9}, matrix_seed: 0x10, sparsity: AUTO}"
    )
    assert config.profiles["NO"].deadline_s == 0.1
    assert (config.profiles["12:30"].matrix_seed, config.profiles["12:30"].sparsity) == (16, "auto")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "sparsity:",
            "sparsty:",
            "10: profiles.default.sparsty: unknown key; did you mean 'sparsity'",
        ),
        ("    sparsity", "sparsity", "10: sparsity: .* belongs under 'profiles'"),
        (
            "history\n    sparsity: 10\n",
            "convex\n",
            "4: profiles.default.sparsity: .* needs a sparsity",
        ),
        (": 10\n", ": 101\n", "10: profiles.default.sparsity: .* from 1 to 100"),
        (
            ": 10\n",
            ": 10\n    sparsity: 3\n",
            "11: .*sparsity: duplicate key, first given on line 10",
        ),
        (": 10\n", ": [1]\n", "10: .* expected one value"),
        (": 10\n", ": 10\n    tau: .nan\n", "11: .*tau: expected a number"),
        (": 10\n", ": 10\n    deadline_s: 1,5\n", "11: .* such as 0.5"),
        ("400", "4.000", "6: .*measurements: expected a whole number"),
        ("400", "true", "6: .*measurements: expected a whole number"),
        ("100\n    measurements: 400", "20000\n    measurements: 20000", "6: .* over the limit"),
        ("    measurements: 400\n", "", "4: profiles.default.measurements: missing"),
        ("history", "baze", "9: .* did you mean 'bayes'"),
        ("identity", "dtc", "8: .* did you mean 'dct'"),
        ("seed: 1", "seed: 1\n    matrix_file: a.npy", "7: .* exactly one of"),
        ("tcp://127.0.0.1:5550", "5550", "2: ingest.bind: expected tcp://HOST:PORT"),
        ("5550", "99999", "2: .* from 1 to 65535"),
        ("5550", "5551", "publish.bind: the same address"),
        *[
            ("127.0.0.1", host, "2: .* CURVE .*allow_unauthenticated")
            for host in ("0.0.0.0", "*", "[::]", "eth0", "127.example.org")
        ],
        (
            "profiles:",
            "metrics: {bind: '0.0.0.0:9550'}\nprofiles:",
            "3: metrics.bind: .*allow_unauthenticated",
        ),
        ("    method", "\t\t\tmethod", "9: .* tabs"),
        ('"identity"', "", "8: .*basis: expected a value"),
        ('"identity"', '"identity', "8: not valid YAML"),
        ("history", "his\x07tory", "9: .* control character"),
        ("profiles:", "---\nprofiles:", "4: a second YAML document"),
        (GOOD, "", "1: profiles: give 1 to 64 profiles"),
        (GOOD, "- a", "1: expected 'key: value'"),
        (GOOD, "a: " + "[" * 100_000, "1: .*nest"),
        (GOOD, "a: " + "[" * 20 + "]" * 20, "1: nested deeper"),
        (GOOD, "#" * (2**20 + 1), " larger than the limit of 1 MiB"),
        (GOOD, "ingest: &a {<<: *a}", "1: ingest"),
    ],
    ids=lambda value: value[:30],
)
def test_an_error_names_file_line_key_and_fix(load, old, new, message):
    with pytest.raises(ConfigError, match=rf"c\.yaml:(\d+: )?{message}"):
        load(GOOD.replace(old, new))


def test_aliases_cannot_expand_without_bound(load):
    merges = ", ".join(f"&a{n} {{<<: [{', '.join([f'*a{n - 1}'] * 9)}]}}" for n in range(1, 12))
    with pytest.raises(ConfigError, match="fewer aliases"):
        load(f"limits: {{<<: [&a0 {{sensors: 1}}, {merges}]}}")


def test_other_hosts_need_keys_or_an_opt_out_in_so_many_words(load):
    exposed = GOOD.replace("127.0.0.1:5550", "0.0.0.0:5550\n  allow_unauthenticated: VALUE")
    config = load(exposed.replace("VALUE", "true"))
    assert not config.uses_curve(config.ingest)
    config = load(exposed.replace("VALUE", "no") + "security: {secret_key_file: k}")
    assert config.uses_curve(config.ingest)


def test_an_empty_list_of_sensors_never_means_all(load):
    secured = (
        GOOD + "security:\n  secret_key_file: "
        "k\n  senders:\n    a:\n      public_key_file: a\n      sensors:"
    )
    assert load(secured + " []").security.senders["a"].sensors == ()
    with pytest.raises(ConfigError, match="sensors: expected a value"):
        load(secured)


@settings(max_examples=400)
@given(
    st.integers(0, len(GOOD)),
    st.integers(0, 12),
    st.text(max_size=8) | st.text("[]{}:,-&*!|>'\"%@`?#~ \n\t019.e<", max_size=8),
)
def test_any_edit_gives_a_config_or_one_clear_error(tmp_path_factory, at, removed, inserted):
    path = tmp_path_factory.getbasetemp() / "edited.yaml"
    path.write_text(GOOD[:at] + inserted + GOOD[at + removed :], errors="surrogatepass")
    try:
        outcome = load_config(path)
    except ConfigError as error:
        outcome = str(error)
    assert isinstance(outcome, Config) or re.fullmatch(r".*edited\.yaml:\d+: .+", outcome)


def test_a_matrix_file_is_found_beside_the_config_and_checked(load, tmp_path):
    text = GOOD.replace("matrix_seed: 1", "matrix_file: a.npy")
    matrix = np.random.default_rng(0).random((400, 100))
    with pytest.raises(ConfigError, match=r"7: .*No such file"):
        load_sensings(load(text))
    np.save(tmp_path / "a.npy", matrix.T)
    with pytest.raises(ConfigError, match=r"7: .*transpose"):
        load_sensings(load(text))
    np.save(tmp_path / "a.npy", matrix)
    np.testing.assert_allclose(load_sensings(load(text))["default"].own_entries, matrix, rtol=1e-6)


def test_two_profiles_cannot_share_a_matrix(load):
    with pytest.raises(ConfigError, match="same matrix as profile 'default'"):
        load_sensings(load(GOOD + GOOD[GOOD.index("  default") :].replace("default", "twin")))


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_bad_or_missing_config_exits_78(tmp_path, command):
    (tmp_path / "bad.yaml").write_text("ingest: 5")
    for name in ("bad.yaml", "absent.yaml", "."):
        done = run(RX, command, "--config", tmp_path / name)
        assert (done.returncode, done.stderr.count("\n")) == (78, 1)


def test_the_sensors_section(load):
    sensors = load(
        GOOD
        + "sensors:\n  7: {name: NO, unit: 1e3, silence_s: 7200}\n  010-11:\n  12: {expected: no}"
    ).sensors
    assert {key: dataclasses.astuple(each) for key, each in sensors.items()} == {
        7: ("NO", "1e3", True, 7200, 1),
        10: (None, None, True, None, 1),
        11: (None, None, True, None, 1),
        12: (None, None, False, None, 1),
    }
    assert (load(GOOD).sensors, load(GOOD + "sensors: {}").sensors) == (None, {})


@pytest.mark.parametrize(
    ("text", "scale"),
    [("0.001", 0.001), ("1e-3", 0.001), ("-2", -2), ("1/16384", 2**-14), ("-9.81 / 4", -2.4525)],
)
def test_a_scale_is_a_number_or_a_fraction(load, text, scale):
    assert load(GOOD + f"sensors: {{7: {{unit: g, scale: {text}}}}}").sensors[7].scale == scale


@pytest.mark.parametrize(
    ("texts", "cause"),
    [
        (["0", "-0.0", "0/5", "nan", "inf", "-inf", "1e999", "1e-200", "1/inf"], "from 1e-100 to"),
        ([".nan", ".inf", "true", "1 mg", "1/0", "1/", "1/2/3", "'0,5'"], "such as 0.001 or 1/"),
    ],
)
def test_a_scale_that_is_no_size_is_refused(load, texts, cause):
    for text in texts:
        with pytest.raises(ConfigError, match=rf":11: sensors\.7\.scale: .*{cause}"):
            load(GOOD + f"sensors: {{7: {{scale: {text}}}}}")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('sensors: {1: {name: "a\\u202eb"}}', "one line"),
        ("sensors: 500", "under 'limits'"),
        ("sensors: {pump: {name: a}}", "not a sensor id"),
        ("sensors: {1-9: {}, 7: {}}", "7 is listed twice"),
        ("sensors: {0-4000000000: {}}", "at most"),
        ("sensors: {1-20000: {}}", "raise limits.sensors"),
        ('sensors: {1: {name: "a\\e[31m"}}', "one line"),
        ("sensors: {1: {units: g}}", "did you mean 'unit'"),
    ],
)
def test_a_bad_sensors_section_is_named(load, text, cause):
    with pytest.raises(ConfigError, match=cause):
        load(GOOD + text)


def test_a_name_may_have_a_joiner(load):
    name = "\u067e\u0645\u067e\u200c\u0647\u0627"
    assert load(GOOD + f"sensors: {{1: {{name: {name}}}}}").sensors[1].name == name

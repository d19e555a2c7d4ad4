"""Secret files, env files and the command's entry point."""

import os
import pickle
import subprocess
import sys

import pytest

from app import cli, server
from app.config.env_file import EnvFile, read_variables
from app.config.loading import ConfigError, load_config
from app.config.source import ConfigSource
from tests.support.gateway import ROOT, environment

KEY = "s3cret-0123456789"
CONFIG = "providers: {g: {type: gemini, api_keys: ['${KEY}']}}\nmodels: {m: {provider: g}}\n"
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]


@pytest.fixture(autouse=True)
def own_environment(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def save(tmp_path):
    def write(name, text, encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding) if isinstance(text, str) else text)
        return str(tmp_path / name)

    return write


def read(name):
    return read_variables([EnvFile.named(name)])


def keys():
    return load_config(ROOT / "config.yaml").providers["gemini"].api_keys


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("text", [KEY, f"{KEY}\r\n\r\n", f'"{KEY}" \r\n'])
def test_secret_file(save, text, encoding):
    os.environ["GEMINI_API_KEY_FILE"] = save("secret", text, encoding)
    assert keys() == [KEY]


def test_variable_wins_over_its_file_which_wins_over_the_default(save):
    os.environ |= {"GEMINI_API_KEY_FILE": save("secret", "one\r\ntwo\r\n"), "GOOGLE_API_KEY": "default"}
    assert keys() == ["one", "two"]
    os.environ["GEMINI_API_KEY"] = "direct"
    assert keys() == ["direct"]


@pytest.mark.parametrize(
    ("text", "said"),
    [(None, "cannot be read"), ("\r\n", "is empty"), (f"GATEWAY_API_KEY={KEY}", "value alone"), (b"a\xe9b", "UTF-8")],
)
def test_bad_secret_file_does_not_open_the_gateway(save, text, said):
    os.environ["GATEWAY_API_KEY_FILE"] = KEY if text is None else save("secret", text)
    with pytest.raises(ConfigError, match=rf"clients\[0\].key: the file in GATEWAY_API_KEY_FILE.*{said}") as refusal:
        keys()
    assert KEY not in str(refusal.value)


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_env_file(save, encoding, line_end):
    lines = {
        "A=1 ": ("A", "1"),
        "  export B = two words # café": ("B", "two words"),
        "set C=a#b=c": ("C", "a#b=c"),
        "$env:D='${A} #'": ("D", "${A} #"),
        'E="C:\\new\\"': ("E", "C:\\new\\"),
        'F="say \\"${A}\\"" # why': ("F", 'say "1"'),
        "G= # nothing": ("G", ""),
        "\ufeffH='a\nb'": ("H", "a\nb"),
        "I=#1": ("I", "#1"),
    }
    text = "\n".join(["# A comment", "", "I=earlier", *lines]).replace("\n", line_end)
    assert read(save("env", text, encoding)) == dict(lines.values())


@pytest.mark.parametrize(
    "line", [KEY, f"A: {KEY}", f'A="{KEY}', f"A=\u201c{KEY}\u201d", "A=$OTHER", "A=$FIRST/x", "A=${UNSET}", "A\0=\0"]
)
def test_bad_line_is_named_and_not_repeated(save, line):
    with pytest.raises(ConfigError, match=r"--env-file .*env: line 2") as refusal:
        read(save("env", f'FIRST=1\n{line}\nLAST="1"'))
    assert KEY not in str(refusal.value)


def test_real_environment_wins_under_any_name(save):
    os.environ |= {"A": "real", "B_FILE": "real", "HTTPS_PROXY": "real"}
    assert read(save("env", "A=file\nB=file\nhttps_proxy=file\nC=${A}")) == {"C": "real"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs /dev/fd")
def test_pipe_keeps_its_values():
    reading, writing = os.pipe()
    os.write(writing, b"A=1")
    os.close(writing)
    file = EnvFile.named(f"/dev/fd/{reading}")
    os.close(reading)
    assert read_variables([file]) == {"A": "1"}


@pytest.fixture
def served_source(monkeypatch):
    """The source that the command hands to the server, as a worker would get it."""

    def run(*flags):
        handed = []
        monkeypatch.setattr(server, "serve", lambda source: handed.append(source))
        cli.main(["serve", *flags])
        return pickle.loads(pickle.dumps(handed[0]))

    return run


def test_loading_again_sees_every_edit_and_keeps_the_flags(save, served_source):
    save("config.yaml", CONFIG)
    source = served_source("--port", "9", "--env-file", save("env", "KEY=one\nHTTPS_PROXY=proxy"))
    assert source.load().providers["g"].api_keys == ["one"] and os.environ["HTTPS_PROXY"] == "proxy"
    save("env", "KEY_FILE=secret")
    for key in ("two", "three"):
        save("secret", key)
        assert source.load().providers["g"].api_keys == [key]
    assert "HTTPS_PROXY" not in os.environ
    save("config.yaml", CONFIG + "server: {port: 1, heartbeat: 1m}")
    settings = source.load().server
    assert (settings.port, settings.heartbeat) == (9, 60)


@pytest.mark.parametrize("edited", ["HTTPS_PROXY=new", "HTTPS_PROXY=new\nKEY=two\nnonsense"])
def test_failed_load_leaves_the_environment(save, served_source, edited):
    save("config.yaml", CONFIG)
    source = served_source("--env-file", save("env", "KEY=one\nHTTPS_PROXY=old"))
    save("env", edited)
    with pytest.raises(ConfigError):
        source.load()
    assert (os.environ["KEY"], os.environ["HTTPS_PROXY"]) == ("one", "old")


def test_worker_does_not_take_inherited_values_for_real_ones(save, tmp_path):
    source = ConfigSource(tmp_path / "config.yaml", (EnvFile.named(save("env", "KEY=one")),))
    save("config.yaml", CONFIG)
    source.load()
    save("env", "KEY=two")
    program = "import pickle, sys; print(*pickle.load(sys.stdin.buffer).load().providers['g'].api_keys)"
    env = environment(tmp_path) | os.environ
    printed = subprocess.check_output([sys.executable, "-c", program], input=pickle.dumps(source), env=env, timeout=60)
    assert printed.strip() == b"two"


def test_env_file_works_in_an_ascii_locale(save, tmp_path):
    save("body.json", '{"messages": [{"role": "user", "content": "Hi"}]}')
    command = [sys.executable, "-m", "app", "explain", "body.json", "--env-file", save("env", "OWNER=Zoë")]
    env = environment(tmp_path, LC_ALL="C", PYTHONUTF8="0", PYTHONCOERCECLOCALE="0")
    assert b"contents" in subprocess.check_output(command, env=env, timeout=60)


def test_demo_loads_no_real_key_or_store(save, served_source):
    save("config.yaml", CONFIG + "store: sqlite:///real.db")
    config = served_source("--demo", "--env-file", save("env", f"KEY={KEY}")).load()
    assert config.store == "memory" and KEY not in config.providers["g"].api_keys


@pytest.mark.parametrize("command", [["serve"], ["check"], ["explain", "body.json"]])
def test_every_command_takes_an_env_file(save, command):
    save("body.json", "{}")
    with pytest.raises(SystemExit, match=r"named\.yaml: cannot be read"):
        cli.main([*command, "--env-file", save("env", "GATEWAY_CONFIG=named.yaml")])
    with pytest.raises(SystemExit, match="--env-file missing: cannot be read"):
        cli.main([*command, "--env-file", "missing"])


@pytest.mark.parametrize("own", ["app/__init__.py", "providers.py", "converters/__init__.py", "app/no_package.py"])
def test_own_package_that_hides_ours_is_explained(tmp_path, own):
    (tmp_path / own).parent.mkdir(exist_ok=True)
    (tmp_path / own).write_text("raise RuntimeError")
    command = [sys.executable, "-c", "import gemini_gateway; gemini_gateway.main()", "--version"]
    env = environment(tmp_path, PYTHONPATH=os.pathsep.join([str(tmp_path), str(ROOT)]))
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=60)
    if "no_package" in own:
        assert done.returncode == 0
    else:
        assert done.returncode == 1 and done.stderr.count("\n") == 1 and own in done.stderr
